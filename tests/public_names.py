"""Every public callable, written as the API reference must show it."""

import inspect

import bayeshurdle as bh


def written(name, target):
    """`name(arguments)` without annotations, or the bare name of what users do not call."""
    is_opaque = getattr(target, "__name__", "") in ("Model", "Result", "Stack", "Pool") or (
        inspect.isclass(target) and issubclass(target, BaseException)
    )
    if is_opaque or not callable(target):
        return name
    signature = inspect.signature(target)
    arguments = [
        entry.replace(annotation=entry.empty)
        for entry in signature.parameters.values()
        if entry.name != "self"
    ]
    return name + str(inspect.Signature(arguments)).replace("'", '"')


def public_objects():
    found = {}
    for name in bh.__all__:
        target = getattr(bh, name)
        if not inspect.ismodule(target):
            found[name] = target
            continue
        own = [member for member in target.__all__ if member not in bh.__all__]
        found |= {f"{name}.{member}": getattr(target, member) for member in own}
    owners = {"model": bh.Model, "result": bh.Result, "preferences": bh.mdcev.Preferences}
    for label, owner in owners.items():
        members = inspect.getmembers(owner, lambda m: callable(m) or hasattr(m, "__get__"))
        found |= {f"{label}.{name}": member for name, member in members if name[0] != "_"}
    return found


def public_names():
    return {name: written(name, target) for name, target in public_objects().items()}
