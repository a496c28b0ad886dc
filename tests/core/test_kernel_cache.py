import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT

PROGRAM = "from clmls_stream.entry import answer; print(answer(), sum(answer.stats.cache_hits.values()))"
ENTRY = "from .core.kernels.jit import kernel\nfrom .middle import inner\n@kernel\ndef answer(): return inner()"
MIDDLE = "from .core.kernels.jit import inline\nfrom .deep import VALUE\n@inline\ndef inner(): return VALUE"


@pytest.fixture
def package(tmp_path):
    """A copy of the package with one small kernel, which takes a constant from two imports away."""
    copy = shutil.copytree(ROOT / "clmls_stream", tmp_path / "clmls_stream", ignore=shutil.ignore_patterns("__py*"))
    for name, source in {"entry": ENTRY, "middle": MIDDLE, "deep": "VALUE = 1"}.items():
        (copy / f"{name}.py").write_text(source)
    return copy


def answer_and_cache_hits(package):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(package / "cache"), "PYTHONPATH": str(package.parent)}
    printed = subprocess.check_output([sys.executable, "-B", "-c", PROGRAM], env=environment, cwd=package.parent)
    return tuple(map(int, printed.split()))


def test_an_edit_to_anything_that_a_kernel_draws_on_compiles_it_again(package):
    assert [answer_and_cache_hits(package) for _ in range(2)] == [(1, 0), (1, 1)]
    (package / "deep.py").write_text("VALUE = 2")
    assert answer_and_cache_hits(package) == (2, 0)


def test_a_damaged_cache_is_rebuilt(package):
    answer_and_cache_hits(package)
    (stored,) = (package / "cache").rglob("*.nbc")
    for content in (b"", stored.read_bytes()[:-50]):
        stored.write_bytes(content)
        assert answer_and_cache_hits(package) == (1, 0)
    assert answer_and_cache_hits(package) == (1, 1)
