"""A stand-in for the compiler, for models that a test uses once.

A calibration calls one graph hundreds of times, and changes few of its inputs. So this interpreter
keeps every value, and works out again only those that a changed input reaches.
"""

import functools
from collections import OrderedDict

import numpy as np
from pytensor.compile.mode import Mode
from pytensor.graph import Constant

from bayeslaplace.inference.interpreter import INTERPRETED, Interpreter, operation


class Remembering(Interpreter):
    def fgraph_convert(self, fgraph, order, **_):
        values = {v: v.data for v in fgraph.variables if isinstance(v, Constant)}
        steps, seen = [(operation(node), node.inputs, node.outputs) for node in order], {}

        @functools.cache
        def reached_by(changed):
            stale, found = set(changed), []
            for step in steps:
                if not stale.isdisjoint(step[1]):
                    stale.update(step[2])
                    found.append(step)
            return found

        def run(*arguments):
            now = {v: (x.shape, x.tobytes()) for v, x in zip(fgraph.inputs, arguments, strict=True)}
            changed = {
                v: np.array(x)
                for v, x in zip(fgraph.inputs, arguments, strict=True)
                if now[v] != seen.get(v)
            }
            values.update(changed)
            needed = reached_by(frozenset(changed)) if seen else steps
            seen.clear()  # after an error, nothing can be trusted
            for function, inputs, outputs in needed:
                found = function(*[values[v] for v in inputs])
                if len(outputs) == 1:
                    values[outputs[0]] = found
                else:
                    values.update(zip(outputs, found, strict=True))
            seen.update(now)
            return [np.array(values[v]) for v in fgraph.outputs]

        return run


REMEMBERING = Mode(Remembering(), INTERPRETED.provided_optimizer)
_MODELS = OrderedDict()


def skip_compiling(patch):
    patch.setattr("bayeslaplace.inference.code._MODE", REMEMBERING)
    patch.setattr("bayeslaplace.inference.compiled._kept", _MODELS)
