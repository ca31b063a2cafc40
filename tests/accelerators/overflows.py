"""Compile stages for a GPU without one, and find indexes that pass 32 bits before a division.

XLA's GPU compiler merges nested divisions of an index over one denominator, and does not check that
the product still fits. It takes kinds and sizes as JSON on standard input, and prints its finds.
"""

import json
import re
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
from jax.experimental.topologies import get_topology_desc

from experiments.benchmarks.compiled_programs import A100
from hsijax.conformance import Case
from hsijax.ops import accelerator_path
from tests.stages import small

THREAD = re.compile(r"(%\w+) = .*sreg\.\w+\.[xyz]\(\), !range (!\d+)")
STEP = re.compile(r"(%\w+) = (add|mul|[us]div|[us]rem) (?:\w+ )*i32 ([-%\w]+), ([-%\w]+)")


def overflows_in(code):
    """By the largest value that each number of LLVM's code can take, given the threads' own."""
    ends = dict(re.findall(r"(!\d+) = !\{i32 0, i32 (\d+)\}", code))
    most, found = {}, []
    for line in code.splitlines():
        if line.startswith("define"):
            most = {}
        elif thread := THREAD.search(line):
            most[thread[1]] = int(ends[thread[2]]) - 1
        elif step := STEP.search(line):
            name, kind, *terms = step.groups()
            a, b = (most.get(term) if term[0] == "%" else int(term) for term in terms)
            if kind[1:] in ("div", "rem") and a is not None and a >= 2 ** (31 + (kind[0] == "u")):
                found.append(line.strip())
            if kind[1:] == "rem" and b and b > 0:
                most[name] = b - 1
            elif a is not None and b is not None and kind[1:] != "rem":
                most[name] = {
                    "add": a + b,
                    "mul": a * (b % 2**32 if b < -(2**28) else max(b, 0)),
                }.get(kind, a // (b % 2**32 or 1))
    return found


def compiled_overflows(function, *arguments):
    device = get_topology_desc(platform="cuda", target_config=A100, topology="1x1x1").devices[0]
    program = jax.jit(function, in_shardings=jax.sharding.SingleDeviceSharding(device))
    with tempfile.TemporaryDirectory() as folder:
        program.lower(*arguments).compile({"xla_dump_to": folder, "xla_dump_emitter_re": "llvm"})
        codes = [file.read_text() for file in Path(folder).glob("*no-opt*.ll")]
    assert codes
    return [line for code in codes for line in overflows_in(code)]


def of_stage(kind, shape):
    """The last of ``shape`` counts the bands, or a smoother's classes."""
    with tempfile.TemporaryDirectory() as folder:
        case = Case(small(kind, Path(folder)), shape[2])
        state = jax.eval_shape(case.bound.fit, jax.random.key(0), *case.fit_arguments())

    def enlarged(array):
        own = np.shape(array)
        return jax.ShapeDtypeStruct((*shape[:2], *own[2:]) if own[1:] else own, array.dtype)

    *images, tile = jax.tree.map(enlarged, case.apply_arguments())
    images = [jax.ShapeDtypeStruct(tuple(shape), image.dtype) for image in images]
    return compiled_overflows(case.bound.apply, state, *images, tile)


if __name__ == "__main__":
    with accelerator_path():
        for kind, shape in json.load(sys.stdin):
            print(json.dumps([kind, shape, of_stage(kind, shape)[:1]]), flush=True)
