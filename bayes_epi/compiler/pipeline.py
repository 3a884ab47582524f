"""Numba's compiler, without the work that the kernels do not need.

Numba optimises every function that it meets and makes machine code for it, and then does both again in each
caller. A kernel is only ever part of its caller, so here that is done once, for the outermost function.
"""

from typing import Any

from llvmlite import binding as llvm
from numba.core import typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase
from numba.core.compiler_machinery import LoweringPass, PassManager, register_pass

# Kernels have no closures, `with`, `raise` or array expressions, which is what the other passes are for.
_TO_LLVM = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.IRLegalization,
    typed_passes.AnnotateTypes,
    typed_passes.NativeLowering,
)


class _OptimisedOnce(JITCodeLibrary):
    # Among unlike numbers, such as those of a model without groups, moving them into vectors costs more than it saves.
    _vectorises_straight_code = False

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.name.startswith("_ZN"):
                function.linkage = "internal"
        for passes, builder in (
            self._first_round(),
            self._codegen._module_pass_manager(slp_vectorize=self._vectorises_straight_code),
        ):
            passes.run(self._final_module, builder)

    def _first_round(self) -> tuple[Any, Any]:
        """It leaves loops simple enough to vectorise, or unrolls them into straight code."""
        options = llvm.create_pipeline_tuning_options(speed_level=1)
        options.loop_vectorization = options.slp_vectorization = False
        # LLVM 20 would unroll a loop over groups in part, and then fail to vectorise it.
        options.loop_unrolling = not self._vectorises_straight_code
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        return passes, builder


class _OptimisedForGroups(_OptimisedOnce):
    _vectorises_straight_code = True


class _OnlyLinked(_OptimisedOnce):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@register_pass(mutates_CFG=False, analysis_only=True)
class _MakeCallable(LoweringPass):
    """Numba finds a callee by its entry point, which code that is only linked does not have."""

    _name = "make_kernel_callable"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        entry_point = object().__dir__  # it is never called, but must be a built-in function of its own
        state["cr"] = state["cr"]._replace(cfunc=entry_point)
        state.targetctx.insert_user_function(entry_point, state["cr"].fndesc, [state.library])
        return False


class EntryCompiler(CompilerBase):
    """For a function that is called by its address."""

    _library: type[JITCodeLibrary] = _OptimisedOnce
    _after_lowering: tuple[type, ...] = ()

    def define_pipelines(self) -> list[PassManager]:
        state, passes = self.state, PassManager("kernel")
        state.library = self._library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        state.flags.no_compile = True
        for each in (*_TO_LLVM, *self._after_lowering, typed_passes.NoPythonBackend):
            passes.add_pass(each)
        passes.finalize()
        return [passes]


class GroupsCompiler(EntryCompiler):
    """The same, for one with loops over groups."""

    _library = _OptimisedForGroups


class KernelCompiler(EntryCompiler):
    """For a function that only other compiled functions call."""

    _library = _OnlyLinked
    _after_lowering = (_MakeCallable,)


class SeparateArraysCompiler(KernelCompiler):
    """The same, on the promise that nothing written through one argument is reached through another."""

    def define_pipelines(self) -> list[PassManager]:
        self.state.flags.noalias = True
        return super().define_pipelines()
