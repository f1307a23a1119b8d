"""The problem: instances, designs, results and the evaluator. Imports no solver."""

from instances.design import Design, Shipment
from instances.errors import InputError
from instances.evaluator import Evaluation, evaluate
from instances.instance import Instance
from instances.loading import load_instance
from instances.result import Result

__all__ = [
    "Design",
    "Evaluation",
    "InputError",
    "Instance",
    "Result",
    "Shipment",
    "evaluate",
    "load_instance",
]
