from cvxlift.decomposition.compiling import OWN, PACKAGE, SHARED


def test_the_cache_key_covers_every_file_with_a_kernel():
    marks = ("\n@kernel", "\n@subroutine", "\n@inlined")
    texts = {path.stem: path.read_text(encoding="utf-8") for path in PACKAGE.glob("*.py")}
    compiled = {name for name, text in texts.items() if any(mark in text for mark in marks)}
    assert "pricing" in compiled and compiled <= {*OWN, *SHARED}
