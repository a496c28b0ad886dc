import os
import platform
import shutil
import subprocess
import sys

import pytest

from clmls_stream.compiler import target
from tests.support import ROOT

PROGRAM = "from clmls_stream.entry import answer; print(answer(), sum(answer.stats.cache_hits.values()))"
ENTRY = "from .compiler.jit import kernel\nfrom .middle import inner\n@kernel\ndef answer(): return inner()"
MIDDLE = "from .compiler.jit import inline\nfrom .deep import VALUE\n@inline\ndef inner(): return VALUE"


@pytest.fixture
def package(tmp_path):
    """A copy of the package with one small kernel, which takes a constant from two imports away."""
    copy = shutil.copytree(ROOT / "clmls_stream", tmp_path / "clmls_stream", ignore=shutil.ignore_patterns("__py*"))
    for name, source in {"entry": ENTRY, "middle": MIDDLE, "deep": "VALUE = 1"}.items():
        (copy / f"{name}.py").write_text(source)
    return copy


def answer_and_cache_hits(package, program=PROGRAM, **settings):
    inherited = {name: value for name, value in os.environ.items() if name != target.FORCING}  # as a user has it
    environment = inherited | {"NUMBA_CACHE_DIR": str(package / "cache"), "PYTHONPATH": str(package.parent)} | settings
    printed = subprocess.check_output([sys.executable, "-B", "-c", program], env=environment, cwd=package.parent)
    return tuple(map(int, printed.split()))


def test_an_edit_to_anything_that_a_kernel_draws_on_compiles_it_again(package):
    assert [answer_and_cache_hits(package) for _ in range(2)] == [(1, 0), (1, 1)]
    (package / "deep.py").write_text("VALUE = 2")
    assert answer_and_cache_hits(package) == (2, 0)


@pytest.mark.parametrize(
    ("imports", "value"),
    [
        ("from clmls_stream.deep import VALUE", "VALUE"),
        ("import clmls_stream.deep", "clmls_stream.deep.VALUE"),
        ("import numpy\nfrom . import deep\nTABLE = numpy.full(2000, deep.VALUE)", "TABLE[1000]"),
    ],
)
def test_it_does_not_matter_how_a_constant_was_imported(package, imports, value):
    (package / "middle.py").write_text(
        MIDDLE.replace("return VALUE", f"return {value}").replace("from .deep import VALUE", imports)
    )
    assert answer_and_cache_hits(package) == (1, 0)
    (package / "deep.py").write_text("VALUE = 2")
    assert answer_and_cache_hits(package) == (2, 0)


@pytest.mark.parametrize(
    ("file", "before", "after"), [("middle.py", "routine", "unrolled"), ("entry.py", "kernel", "compact_kernel")]
)
def test_another_way_of_compiling_the_same_function_compiles_it_again(package, file, before, after):
    (package / "middle.py").write_text(MIDDLE.replace("inline", "routine"))
    assert answer_and_cache_hits(package) == (1, 0)
    (package / file).write_text((package / file).read_text().replace(before, after))
    assert answer_and_cache_hits(package) == (1, 0)


def test_an_edit_to_plain_python_compiles_nothing_but_a_new_order_of_fields_does(package):
    entry = "from .base import checks\nfrom .compiler.jit import kernel\n@kernel\ndef answer(pair): return pair.a"
    (package / "entry.py").write_text(entry)
    program = "import collections; Pair = collections.namedtuple('Pair', 'a b'); " + PROGRAM.replace(
        "answer()", "answer(Pair(1, 2))"
    )
    assert answer_and_cache_hits(package, program) == (1, 0)
    checks = package / "base/checks.py"
    checks.write_bytes(checks.read_bytes().replace(b"must be", b"has to be"))
    assert answer_and_cache_hits(package, program) == (1, 1)
    assert answer_and_cache_hits(package, program.replace("'a b'", "'b a'")) == (2, 0)


def test_it_says_once_that_it_compiles_and_only_then(package):
    (package / "entry.py").write_text(ENTRY + "\n@kernel\ndef other(): return 3\nother()")
    listening = "import logging, io; logging.basicConfig(level='INFO', stream=(log := io.StringIO())); "
    program = listening + PROGRAM + "; print(log.getvalue().count('is compiling'))"
    assert [answer_and_cache_hits(package, program) for _ in range(2)] == [(1, 0, 1), (1, 1, 0)]


def test_numbas_own_cache_stands_in_for_ours_and_is_not_stale_either(package):
    program = "import numba; del numba.core.caching.CompileResultCacheImpl; " + PROGRAM
    assert [answer_and_cache_hits(package, program) for _ in range(2)] == [(1, 0), (1, 1)]
    (package / "deep.py").write_text("VALUE = 2")
    assert answer_and_cache_hits(package, program) == (2, 0)


def test_a_damaged_cache_is_rebuilt(package):
    answer_and_cache_hits(package)
    (stored,) = (package / "cache").rglob("*.nbc")
    for content in (b"", stored.read_bytes()[:-50]):
        stored.write_bytes(content)
        assert answer_and_cache_hits(package) == (1, 0)
    assert answer_and_cache_hits(package) == (1, 1)


@pytest.mark.skipif(platform.machine() != "x86_64" or target.BYTES < 32, reason="the names here are those of x86")
def test_portable_code_serves_another_processor_and_another_user_but_not_one_that_is_too_old(package):
    choosing = PROGRAM + "; from clmls_stream.compiler import target; target.choose_portable(True)"
    assert answer_and_cache_hits(package, choosing, NUMBA_CACHE_DIR="", **target.portable_environment()) == (1, 0)
    assert answer_and_cache_hits(package, NUMBA_CPU_NAME="haswell") == (1, 1)  # its own cache folder is another
    assert answer_and_cache_hits(package, NUMBA_CPU_NAME="nehalem", NUMBA_CPU_FEATURES="+sse4.2") == (1, 0)
