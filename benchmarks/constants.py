"""Double and halve each tuned constant of the search, and list those that change nothing.

    PYTHONPATH=. python benchmarks/constants.py [PATTERN]

Two small skies are linked in memory for each change: a crowded belt with many missed detections,
and bodies drawn evenly over the domain. Compiling anew for each would take a day, so the kernels
are compiled once, to read their constants from memory. PATTERN picks constants by module or name.

A constant that changes nothing may still bound the time or memory of a far larger sky.
"""

import argparse
import ast
import importlib
import inspect
import multiprocessing
import os
import pkgutil
import re
import tempfile
from typing import NamedTuple

import numpy as np
from in_memory import region_of
from llvmlite import ir
from numba.core.base import BaseContext

from heliolinc_db import linking
from heliolinc_db.linking.pipeline import Pipeline
from heliolinc_db.linking.preset import load_preset
from heliolinc_db.linking.select.validation import NO_VETOES
from heliolinc_db.simulation import survey
from heliolinc_db.simulation.bodies import draw_bodies, opposition
from tests.domain import even_sky

# These skies never reach the first of them, and the trees' numbers are their layout.
LEFT_OUT = re.compile(
    r"calibration|two_nights|paper|forecasts|tracks|screen|stored|similarity|joining|identity"
    r"|stationary|trails|occupancy|surroundings|losses|trees|leaf_queries|clusters"
)
MEMORY = np.zeros(4096)
LONGEST_S = 60


class Float(float):
    address: int


class Int(int):
    address: int


class Constant(NamedTuple):
    module: object
    name: str
    expression: ast.expr
    holders: list  # the modules that define or import it

    def __str__(self):
        return f"{self.module.__name__.removeprefix(linking.__name__ + '.')}.{self.name}"


def read_from_memory(context, builder, kind, value, usual=BaseContext.get_constant_generic):
    if not isinstance(value, Float | Int):
        return usual(context, builder, kind, value)
    pointer = context.get_value_type(kind).as_pointer()
    return builder.load(builder.inttoptr(ir.Constant(ir.IntType(64), value.address), pointer))


def assign(constants, number, value):
    constant = constants[number]
    is_float = isinstance(getattr(constant.module, constant.name), float)
    value = Float(value) if is_float else Int(max(value, 1))
    MEMORY.view(np.float64 if is_float else np.int64)[number] = value
    value.address = MEMORY[number:].ctypes.data
    for module in constant.holders:
        setattr(module, constant.name, value)


def names_in(node):
    return {inner.id for inner in ast.walk(node) if isinstance(inner, ast.Name)}


def find_constants():
    """Numbers at the top of a module, but for the indexes and flags."""
    names = [
        found.name for found in pkgutil.walk_packages(linking.__path__, f"{linking.__name__}.")
    ]
    trees = {
        module: ast.parse(inspect.getsource(module))
        for module in map(importlib.import_module, names)
    }
    constants = []
    for module, tree in trees.items():
        indexes = set()
        for node in ast.walk(tree):
            if isinstance(node, ast.Subscript):
                parts = getattr(node.slice, "elts", [node.slice])
                indexes |= {part.id for part in parts if isinstance(part, ast.Name)}
        for line in tree.body if not LEFT_OUT.search(module.__name__) else []:
            if not isinstance(line, ast.Assign):
                continue
            targets = getattr(line.targets[0], "elts", line.targets)
            values = getattr(line.value, "elts", []) if len(targets) > 1 else [line.value]
            for target, expression in zip(targets, values, strict=False):
                value = getattr(module, getattr(target, "id", ""), None)
                is_count = type(value) is int and value > 2 and target.id not in indexes
                if (is_count and not target.id.startswith("AT_")) or type(value) is float:
                    holders = [one for one in trees if getattr(one, target.id, None) is value]
                    constants.append(Constant(module, target.id, expression, holders))
    return constants


def change(constants, number, factor):
    """Those that are derived from it follow. Zero becomes 1 or -1."""
    value = getattr(constants[number].module, constants[number].name)
    assign(constants, number, value * factor or np.log2(factor))
    for _ in range(3):
        for other, constant in enumerate(constants):
            if other != number and names_in(constant.expression):
                source = compile(ast.Expression(constant.expression), "", "eval")
                assign(constants, other, eval(source, vars(constant.module)))


def small_skies():
    rng = np.random.default_rng(1)
    nights = (61110, 61111, 61113, 61116, 61121, 61124)
    patch = opposition(61116, 0.25)
    bodies = draw_bodies(rng, patch, {"main-belt": 130, "trojan": 8, "tno": 8, "neo": 14})
    visits = np.concatenate(
        [survey.nightly_visits(nights[:-1]), survey.nightly_visits(nights[-1:], per_night=5)]
    )
    visits["sigma_arcsec"] = 0.4
    real = survey.observe_bodies(rng, bodies, visits, efficiency=0.42)
    belt = survey.as_observed(real, survey.false_detections(rng, patch, visits, 60))
    return belt, even_sky(3, (61111, 61115, 61119), 10).detections


def outcome(skies):
    """For each sky: a digest of its linkages, the pure, the impure, their chance, and the work."""
    results = []
    for detections in skies:
        region, body = region_of(detections, named=False)
        pipeline = Pipeline(region, load_preset("default"), NO_VETOES)
        pipeline.search_until(len(body))
        pipeline.finish()
        linkages = pipeline.linkage_set.current
        groups = linkages.groups
        is_other = body[groups.rows] != np.repeat(body[groups.first_rows], groups.sizes)
        n_impure = np.count_nonzero(groups.count_of(is_other))
        digest = int(linkages.digests().sum() >> np.uint64(8))
        chance = linkages["chance"].sum()
        work = sum(pipeline.counts[name] for name in ("pairs", "fitted", "lone_pairs"))
        results.append((digest, len(groups) - n_impure, n_impure, chance, work))
    return np.array(results, object)


def trial(constants, number, factor, skies, pipe):
    change(constants, number, factor)
    pipe.send(outcome(skies))


def in_a_copy(*arguments):
    """A change may crash or hang, so each has a process of its own."""
    here, there = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=trial, args=(*arguments, there))
    process.start()
    process.join(LONGEST_S)
    process.kill()
    return here.recv() if here.poll() else None


def effect(usual, changed):
    if changed is None:
        return "fails"
    _, pure, impure, chance, work = (changed - usual).sum(axis=0)
    words = []
    if (changed[:, 0] != usual[:, 0]).any():
        words.append(f"{pure:+} pure, {impure:+} impure")
    if abs(chance) > 0.01 * usual[:, 3].sum():
        words.append(f"chance x{1 + chance / usual[:, 3].sum():.2f}")
    if abs(work) > 0.001 * usual[:, 4].sum():
        words.append(f"pairs and fits x{1 + work / usual[:, 4].sum():.3f}")
    return ", ".join(words)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pattern", nargs="?", default="")
    pattern = parser.parse_args().pattern
    skies = small_skies()
    constants = find_constants()
    for number, constant in enumerate(constants):
        assign(constants, number, getattr(constant.module, constant.name))
    BaseContext.get_constant_generic = read_from_memory
    usual = outcome(skies)
    print(f"Pure and impure, as the constants stand: {usual[:, 1:3].astype(int).tolist()}\n")
    print("| constant | halved | doubled |\n|---|---|---|")
    idle = []
    for number, constant in enumerate(constants):
        is_tuned = any(isinstance(node, ast.Constant) for node in ast.walk(constant.expression))
        if is_tuned and re.search(pattern, str(constant)):
            tries = [in_a_copy(constants, number, factor, skies) for factor in (0.5, 2.0)]
            effects = [effect(usual, one) for one in tries]
            print(f"| {constant} | {' | '.join(effects)} |", flush=True)
            idle += [] if any(effects) else [str(constant)]
    print(f"\n{len(idle)} changed nothing: {', '.join(idle)}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache  # These kernels hold addresses of this process.
        main()
