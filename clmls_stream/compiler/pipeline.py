"""Compile a routine only as a part of the kernels that call it, and optimise each kernel once.

numba would optimise a routine, and make machine code of it, by itself and again at every level of callers above it.
It would also run passes for reference counts, array expressions and annotated listings, of which kernels have none.
"""

from functools import cache, partial
from types import SimpleNamespace
from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler

from .lookup import remembering

_OWN_CODE = codegen.JITCodeLibrary._get_module_for_linking
_NEEDLESS = (
    "NopythonRewrites",
    "WithLifting",
    "InlineClosureLikes",
    "MakeFunctionToJitFunction",
    "IRProcessing",  # later passes find the variables' lifetimes again
    "InlineOverloads",
    "IRLegalization",
    "AnnotateTypes",
)


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    unrolls = True

    def pass_builder(self) -> Any:
        options = binding.create_pipeline_tuning_options(2)  # 3 takes longer, and gives no faster code
        options.loop_vectorization = True
        options.loop_unrolling = options.loop_interleaving = self.unrolls
        return binding.create_pass_builder(self._codegen._tm, options)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout
        for function in module.functions:  # inlined raw, these make slower loops
            if b"alwaysinline" in b" ".join(function.attributes) and not function.is_declaration:
                builder = self.pass_builder()
                builder.getFunctionPassManager().run(function, builder)

    def gather(self, order: dict[Any, None]) -> dict[Any, None]:
        """Add all that it calls, however indirectly, and then itself. numba's own libraries are whole already."""
        for callee in self._linking_libraries:
            if isinstance(callee, _RoutineLibrary) and callee not in order:
                callee.gather(order)
            order[callee] = None
        order[self] = None
        return order

    def link_callees(self, module: Any) -> Any:
        """A function is only taken in if it is already called, so callers go first."""
        for callee in list(self.gather({}))[-2::-1]:
            module.link_in(_OWN_CODE(callee), preserve=True)
        return module

    def take_in_callees(self) -> None:
        self.link_callees(self._final_module)
        self._linking_libraries: list[Any] = []

    def _optimize_final_module(self) -> None:
        builder = self.pass_builder()
        builder.getModulePassManager().run(self._final_module, builder)


class _KernelLibrary(_Library):
    def finalize(self) -> None:
        self.take_in_callees()
        super().finalize()


class _CompactLibrary(_KernelLibrary):
    unrolls = False


class _RoutineLibrary(_Library):
    codegen = SimpleNamespace(set_env=lambda *_: None)  # there is no machine code to give an environment to

    def finalize(self) -> None:
        for function in self._final_module.functions:  # or numba would copy the module, to do this to the copy
            if not function.is_declaration and function.linkage == binding.Linkage.external:
                function.linkage = "linkonce_odr"
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        """For a caller that numba compiles in its own way."""
        return self.link_callees(_OWN_CODE(self).clone())

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _UnrolledLibrary(_RoutineLibrary):
    def finalize(self) -> None:
        self.take_in_callees()
        self._optimize_final_module()
        super().finalize()


@cache
def _size_of(layout: Any, kind: Any) -> int:
    """numba asks this for every variable, and LLVM makes a module for each answer."""
    return int(kind.get_abi_size(layout))


class KernelPipeline(compiler.Compiler):  # type: ignore[misc]
    library: type[_Library] = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__name__)
        self.state.typingctx = remembering(self.state.targetctx.typing_context)
        self.state.targetctx = self.state.targetctx.subtarget(
            typing_context=self.state.typingctx, get_abi_sizeof=partial(_size_of, self.state.targetctx.target_data)
        )
        self.state.library.enable_object_caching()
        return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [one for one in pipeline.passes if one[0].__name__ not in _NEEDLESS]
        pipeline.finalize()
        return [pipeline]


class CompactPipeline(KernelPipeline):
    library = _CompactLibrary


class RoutinePipeline(KernelPipeline):
    library = _RoutineLibrary


class UnrolledPipeline(KernelPipeline):
    library = _UnrolledLibrary


PIPELINES: dict[str, type] = {  # by the decorators of `jit.py`
    "kernel": KernelPipeline,
    "compact_kernel": CompactPipeline,
    "routine": RoutinePipeline,
    "inline": RoutinePipeline,
    "unrolled": UnrolledPipeline,
}
