"""The searches, for networks in which retailers may have several warehouses."""
