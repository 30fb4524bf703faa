"""From a kernel and its helpers to machine code, as one program.

By itself numba optimises and assembles every helper once for itself and again for each caller up
the chain, and keeps each callable from outside, with every field of every array as an argument.
Here a helper stays LLVM IR until a kernel needs it, and is private to that kernel.

All of this leans on numba's internals, and none of it changes what a line means.
benchmarks/compiling.py measures what each change saves.
"""

from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen, compiler, types
from numba.core.registry import CPUDispatcher

# With no memory manager, threads do not fight over the reference counts of arrays that they share.
_OPTIONS = {"_nrt": False}
_WRAPPER = "_ZN7cpython"  # how the name of the function that Python calls begins


def kernel(function: Any, options: dict[str, Any]) -> Any:
    return _Dispatcher(function, targetoptions=options | _OPTIONS, pipeline_class=_KernelCompiler)


def helper(function: Any, options: dict[str, Any]) -> Any:
    return _Dispatcher(function, targetoptions=options | _OPTIONS, pipeline_class=_HelperCompiler)


class _Dispatcher(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """numba would compile a helper anew for every constant that it is called with."""
        return super().get_call_template(tuple(types.unliteral(arg) for arg in args), kws)


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, ll_module: Any) -> None:
        """Only what makes it smaller, since it is optimised within each kernel."""
        ll_module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(ll_module, self._codegen._pass_builder())


class _HelperLibrary(_Library):
    def finalize(self) -> None:
        self._finalized = True
        self._shared_module = self._final_module

    def get_pointer_to_function(self, _name: str) -> int:
        self.finalize()
        return 0

    @property
    def codegen(self) -> Any:
        """numba ends by giving each function's machine code a pointer, and a helper has none."""
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class _KernelLibrary(_Library):
    def finalize(self) -> None:
        module = self._final_module
        own = {symbol.name for symbol in _definitions(module)}
        needed = list(dict.fromkeys(self._linking_libraries))
        for library in needed:  # The list grows until it holds all that is called.
            if isinstance(library, _HelperLibrary):
                needed += [
                    new for new in dict.fromkeys(library._linking_libraries) if new not in needed
                ]
        # numba's own routines are linked only if something calls them, so they come last.
        for library in sorted(needed, key=lambda one: not isinstance(one, _HelperLibrary)):
            module.link_in(library._get_module_for_linking(), preserve=True)
        for symbol in _definitions(module):
            if symbol.name not in own:
                symbol.linkage = "internal"
            elif symbol.name.startswith(_WRAPPER):  # It is long, and runs once a call.
                symbol.add_function_attribute("noinline")
                symbol.add_function_attribute("optnone")
        # A loop over records needs a check at run time for each field. By default 16 are allowed.
        llvm.set_option("heliolinc-db", "--vectorize-scev-check-threshold=256")
        # Only after a first round is a `range` a loop that can be counted, and so vectorised.
        for is_last in (False, True):
            tuning = llvm.create_pipeline_tuning_options(speed_level=2 if is_last else 1)
            tuning.loop_unrolling = tuning.loop_interleaving = is_last
            tuning.loop_vectorization = tuning.slp_vectorization = is_last
            builder = llvm.create_pass_builder(self._codegen._tm, tuning)
            builder.getModulePassManager().run(module, builder)
        self._finalize_final_module()


def _definitions(module: Any) -> list[Any]:
    symbols = (*module.functions, *module.global_variables)
    return [symbol for symbol in symbols if not symbol.is_declaration]


class _HelperCompiler(compiler.Compiler):
    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.state.library = _HelperLibrary(self.state.targetctx.codegen(), "helper")


class _KernelCompiler(compiler.Compiler):
    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()
