"""Which of numba's private names are here. Each shortcut that lacks one gives way to the public interface."""

from pkgutil import resolve_name

import numba

_NEWEST_TRIED = (0, 68)  # a later one may keep a name and change its meaning, so no class of it is subclassed
PIPELINE = (
    *(f"codegen:JITCodeLibrary._{name}" for name in ("optimize_functions", "optimize_final_module")),
    "codegen:JITCodeLibrary._get_module_for_linking",
    *(f"compiler:Compiler.{name}" for name in ("compile_extra", "define_pipelines")),
    *(f"typing:Context.resolve_{name}" for name in ("value_type", "getattr")),
    *(f"cpu:CPUContext.{name}" for name in ("subtarget", "get_abi_sizeof", "target_data")),
    *(f"types:Function.{name}" for name in ("get_call_type", "get_impl_key")),
)
CACHE = (
    *(f"caching:CompileResultCacheImpl.{name}" for name in ("rebuild", "reduce", "check_cachable")),
    "caching:NullCache",
    "serialize:dumps",
    "codegen:JITCPUCodegen.magic_tuple",
)
PINNING = ("typing.templates:AttributeTemplate.resolve",)
OPTIONS = tuple(f"cpu:CPUTargetOptions.{name}" for name in ("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper"))


def _has(names: tuple[str, ...]) -> bool:
    try:
        return all(resolve_name(f"numba.core.{name}") for name in names)
    except (ImportError, AttributeError):
        return False


_IS_TRIED = numba.version_info.short <= _NEWEST_TRIED
HAS_PIPELINE, HAS_CACHE = _IS_TRIED and _has(PIPELINE), _IS_TRIED and _has(CACHE)
HAS_PINNING, HAS_OPTIONS = _has(PINNING), _has(OPTIONS)
