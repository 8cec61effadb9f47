"""Reverse-mode differentiation of a tape.

It gives what `pytensor.grad` gives, in milliseconds, and it sums over households as early as it
can, so that the part of the chain rule that involves only parameters runs once.
"""

from collections import defaultdict
from collections.abc import Callable

from bayeshurdle.engine import interpreter as code
from bayeshurdle.engine.tape import BEFORE, KERNEL_RESULT, Node, ancestors

#: From the gradient `g` at a node `y`, and the node's arguments, to the gradient at each argument.
_RULES: dict[int, Callable[..., tuple[Node | None, ...]]] = {
    code.ADD: lambda g, y, a, b: (g, g),
    code.SUBTRACT: lambda g, y, a, b: (g, -g),
    code.MULTIPLY: lambda g, y, a, b: (g * b, g * a),
    code.DIVIDE: lambda g, y, a, b: (g / b, -(g / b * y)),
    code.SELECT: lambda g, y, test, a, b: (
        None,
        g.tape.apply(code.SELECT, test, g, 0.0),
        g.tape.apply(code.SELECT, test, 0.0, g),
    ),
    code.EXP: lambda g, y, x: (g * y,),
    code.EXPM1: lambda g, y, x: (g * g.tape.apply(code.EXP, x),),
    code.LOG: lambda g, y, x: (g / x,),
    code.LOG1P: lambda g, y, x: (g / (x + 1.0),),
    code.SQRT: lambda g, y, x: (g / (y * 2.0),),
    code.TANH: lambda g, y, x: (g - g * y * y,),
    code.ARCTAN: lambda g, y, x: (g / (x * x + 1.0),),
    code.ARCSINH: lambda g, y, x: (g / g.tape.apply(code.SQRT, x * x + 1.0),),
}
#: The nodes that read the point.
_INPUTS = (code.LINEAR, code.GATHER)


def _pull_back(node: Node, gradient: Node) -> list[tuple[Node, Node]]:
    """Each argument of `node` that varies, with its share of the gradient."""
    if node.opcode == KERNEL_RESULT:
        call = node.arguments[0]
        return [
            (argument, gradient * node.tape.apply(KERNEL_RESULT, call, detail=position))
            for position, argument in enumerate(call.arguments, start=1)
            if argument.varies
        ]
    shares = _RULES[node.opcode](gradient, node, *node.arguments)
    pairs = zip(node.arguments, shares, strict=True)
    return [(argument, share) for argument, share in pairs if argument.varies and share is not None]


def _sweep(gradients: dict[Node, Node], skip_stage: int | None) -> dict[Node, Node]:
    """Carry gradients back to the inputs, or to the first nodes of `skip_stage`."""
    for node in reversed(ancestors(list(gradients))):
        if node in gradients and node.opcode not in _INPUTS and node.stage != skip_stage:
            for argument, share in _pull_back(node, gradients.pop(node)):
                gradients[argument] = (
                    gradients[argument] + share if argument in gradients else share
                )
    return gradients


def row_gradients(node: Node) -> dict[Node, Node]:
    """For each input, the derivative of one row's `node` in it."""
    return _sweep({node: node.tape.as_node(1.0)} if node.varies else {}, None)


def total_gradients(terms: list[tuple[Node, int]]) -> dict[Node, Node]:
    """For each input, the derivative of the sum of the terms over their stages' rows."""
    gradients: dict[Node, Node] = {}
    shares: dict[Node, list[Node]] = defaultdict(list)
    for term, stage in terms:
        seed = {term: term.tape.as_node(1.0)} if term.varies else {}
        for node, gradient in _sweep(seed, BEFORE).items():
            if node.stage != BEFORE:
                gradients[node] = gradients[node] + gradient if node in gradients else gradient
            else:
                shares[node].append(gradient if stage == BEFORE else node.tape.sum(gradient, stage))
    summed = {node: sum(parts[1:], parts[0]) for node, parts in shares.items()}
    return gradients | _sweep(summed, None)
