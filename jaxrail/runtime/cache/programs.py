"""Compiled programs, found again without tracing.

JAX's own cache is keyed by the lowered program, so a hit there still pays for tracing and lowering.
Here a program is stored under that key too, and pointed to by a key of what it was traced from: the
source, and the arguments' structure and shapes.
"""

import hashlib
import pickle
import threading
import zlib
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import jax
from jax.sharding import Mesh
from jax.stages import Compiled, Lowered

from jaxrail.runtime.cache.signature import UnknownCode, described, our_globals, surroundings
from jaxrail.runtime.cache.store import Store
from jaxrail.runtime.repeatable import gpu_options, in_full_precision

try:
    from jax.experimental.compilation_cache.compilation_cache import reset_cache
    from jax.experimental.serialize_executable import deserialize_and_load, serialize

    _CAN_STORE = True
except ImportError:  # JAX may move what is experimental; its own cache then serves alone
    _CAN_STORE = False


class ProgramCache(NamedTuple):
    """Where programs are kept. `source` gives the running code's digest, or None if unknown."""

    store: Store
    source: Callable[[], str | None]


class Program(NamedTuple):
    """A function to compile, which `make(mesh, *statics)` returns."""

    make: Callable[..., Callable[..., Any]]
    mesh: Mesh
    statics: tuple[Hashable, ...] = ()
    compiler_options: tuple[tuple[str, Any], ...] = ()

    def jitted(self) -> Any:
        # Were unused arguments dropped, one lowered text could stand for two different calls.
        return jax.jit(in_full_precision(self.make(self.mesh, *self.statics)), keep_unused=True)

    def lowered(self, *arguments: Any) -> tuple[Lowered, dict[str, Any]]:
        """The program for these arguments, and the compiler's options for it on these devices."""
        traced, device = self.jitted().trace(*arguments), self.mesh.devices.flat[0]
        more = gpu_options(traced.jaxpr) if device.platform == "gpu" else {}
        return traced.lower(), dict(self.compiler_options) | more

    def compiled(self, *arguments: Any) -> Compiled:
        """For arguments of this structure, these shapes and these shardings."""
        leaves, tree = jax.tree.flatten(arguments)
        types = tuple((repr(jax.typeof(one)), str(getattr(one, "sharding", ""))) for one in leaves)
        call = (self, tree, types, jax.config.values["jax_enable_x64"])
        with _lock:
            if call not in _loaded:
                if program_cache is None or not _CAN_STORE or jax.process_count() > 1:
                    _loaded[call] = self._compile(*self.lowered(*arguments))
                else:
                    _loaded[call] = self._cached(program_cache, call, arguments)
            return _loaded[call]

    def _cached(
        self, program_cache: ProgramCache, call: Any, arguments: tuple[Any, ...]
    ) -> Compiled:
        store, source, call_key = program_cache.store, program_cache.source(), None
        with suppress(UnknownCode):
            call_key = source and _key("call", source, described(call), our_globals())
        pointer = store.get(call_key) if call_key else None
        if pointer and (found := self._load(store.get(pointer.decode()), arguments)):
            return found
        lowered, options = self.lowered(*arguments)
        interface = described(self.mesh), call[2:], jax.tree.flatten(lowered.out_info)
        key = _key(self.make.__name__, options, interface, lowered.as_text())
        if (found := self._load(store.get(key), arguments)) is None:
            with _without_jax_cache():
                found = self._compile(lowered, options)
            with suppress(Exception):  # not every backend can serialise every program
                executable, _, out_tree = serialize(found)
                store.put(key, zlib.compress(pickle.dumps((executable, out_tree)), 1))
        # Tracing may have imported a module that was edited meanwhile.
        if call_key and program_cache.source() == source:
            store.put(call_key, key.encode())
        return found

    def _compile(self, lowered: Lowered, options: dict[str, Any]) -> Compiled:
        return lowered.compile(options or None)

    def _load(self, content: bytes | None, arguments: tuple[Any, ...]) -> Compiled | None:
        if content is not None:
            with suppress(Exception):  # whatever the cause, compiling is the remedy
                executable, out_tree = pickle.loads(zlib.decompress(content))
                in_tree, devices = jax.tree.structure((arguments, {})), list(self.mesh.devices.flat)
                return deserialize_and_load(
                    executable, in_tree, out_tree, execution_devices=devices
                )
        return None


program_cache: ProgramCache | None = None
_loaded: dict[Hashable, Compiled] = {}
_lock = threading.Lock()


def _key(name: str, *parts: Any) -> str:
    return f"{name}-{hashlib.sha256(repr((parts, surroundings())).encode()).hexdigest()}"


@contextmanager
def _without_jax_cache() -> Iterator[None]:
    """On a CPU, a program that came from that cache is serialised without its machine code."""
    was_enabled = jax.config.values["jax_enable_compilation_cache"]
    try:
        jax.config.update("jax_enable_compilation_cache", False)
        reset_cache()
        yield
    finally:
        jax.config.update("jax_enable_compilation_cache", was_enabled)
        reset_cache()
