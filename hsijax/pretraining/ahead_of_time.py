"""Compile a run for a TPU slice, to see whether it fits and how long it may take.

``estimate`` starts this module as a program, since libtpu needs a process of its own.
"""

import json
import sys
from dataclasses import asdict

from hsijax.errors import InputError, collected_warnings, warn
from hsijax.manifests import Json
from hsijax.parallel.costs import chip_of
from hsijax.parallel.replicas import Replicas
from hsijax.parallel.tpus import devices_of, run_apart, slice_named
from hsijax.pretraining.objectives.built_in import objectives_of
from hsijax.pretraining.programs import Stack
from hsijax.pretraining.settings import Settings, settings_for

COMPILED = "compiled.json"
FORMAT_VERSION = 1


def estimate(method: str, settings: Settings, rented: str, channels: int, patches: int) -> Json:
    """The content of ``compiled.json``, for a corpus of so many training patches."""
    question: Json = {"slice": slice_named(rented), "method": method}
    question |= {"settings": asdict(settings), "channels": channels, "patches": patches}
    answer = json.loads(run_apart(__name__, json.dumps(question)).splitlines()[-1])
    for message in answer.pop("warnings"):
        warn(message)
    if "error" in answer:
        raise InputError(answer["error"])
    return {"format_version": FORMAT_VERSION, **question, **answer}


def _answer(question: Json) -> Json:
    method, settings = settings_for(question["method"], question["settings"])
    devices, part = devices_of(question["slice"]), settings.batch_size // settings.accumulate
    chip, replicas = chip_of(devices[0].device_kind), Replicas(part, devices)
    assert chip is not None
    stack = Stack(objectives_of(method, settings), settings, replicas, question["channels"])
    steps = -(-question["patches"] // settings.batch_size)
    found = {"devices": len(replicas.devices), "bytes_available": chip.memory}
    stages = []
    for cost in map(stack.cost, range(len(stack.stages))):
        if not cost.fits(chip.memory):
            why = stack.refusal(cost.memory, chip.memory, f"a {question['slice']}")
            return found | {"fits": False, "bytes_a_device": cost.memory, "refusal": str(why)}
        seconds = cost.cycles / chip.clock
        stages.append(
            {
                "bytes_a_device": cost.memory,
                "flops_a_step": cost.flops * len(replicas.devices),
                "cycles_a_step": cost.cycles,
                "seconds_a_step": seconds,
                "seconds_an_epoch": seconds * steps,
                "peak_share": cost.flops / chip.peak / seconds,
            }
        )
    most = {"bytes_a_device": max(stage["bytes_a_device"] for stage in stages)}
    return found | {"fits": True, "steps_an_epoch": steps} | stages[0] | most | {"stages": stages}


if __name__ == "__main__":
    with collected_warnings() as heard:
        try:
            reply = _answer(json.load(sys.stdin))
        except InputError as refusal:
            reply = {"error": str(refusal)}
    print(json.dumps(reply | {"warnings": heard}))
