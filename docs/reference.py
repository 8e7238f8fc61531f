"""Write docs/reference.md from the docstrings: make reference."""

import inspect
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import lpvctrl

PAGE = Path(__file__).with_suffix(".md")

SECTIONS = {
    "data": "Data",
    "fitting": "Data",
    "controller": "Controller",
    "specs": "Specification",
    "tuning": "One call",
    "shaping": "By hand",
    "synthesis": "Synthesis",
    "solving": "Synthesis",
    "feedforward": "Feedforward",
    "analysis": "Analysis and simulation",
    "rate": "A moving operating point",
    "export": "Export",
    "report": "Export",
    "plot": "Plots",
    "examples": "Examples",
    "errors": "Errors",
}


def call(name: str, target: Any) -> str:
    """The name with its arguments, without their types."""
    signature = inspect.signature(target)
    arguments = [p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"]
    return name + str(signature.replace(parameters=arguments, return_annotation=signature.empty))


def entry(level: int, title: str, target: Any) -> Iterator[str]:
    """A heading, the docstring's first paragraph, and the rest as it was laid out."""
    summary, _, details = (inspect.getdoc(target) or "").partition("\n\n")
    yield f"{'#' * level} `{title}`\n\n{summary}"
    if details:
        yield f"```text\n{details}\n```"


def describe(name: str, target: Any) -> Iterator[str]:
    """A function, or a class with its own public members."""
    if not inspect.isclass(target):
        yield from entry(3, call(name, target), target)
        return
    built_by_users = "Parameters\n" in (inspect.getdoc(target) or "")
    yield from entry(3, call(name, target) if built_by_users else name, target)
    for key, member in vars(target).items():
        if key.startswith("_") or (getattr(member, "__doc__", None) or "Internal").startswith("Internal"):
            continue
        if isinstance(member, property | cached_property):
            yield from entry(4, f"{name}.{key}", member)
        elif inspect.isroutine(member):
            yield from entry(4, call(f"{name}.{key}", getattr(target, key)), getattr(target, key))


def render() -> str:
    """The whole page."""
    public = {name: getattr(lpvctrl, name) for name in lpvctrl.__all__}
    for module in ("plot", "examples"):
        public |= {f"{module}.{name}": getattr(public[module], name) for name in public[module].__all__}
    parts = ["# Interface reference", "Made from the docstrings by `make reference`. All names are in `lpvctrl`."]
    sections = {title: [f"## {title}"] for title in SECTIONS.values()}
    for name, target in public.items():
        if callable(target):
            folder = target.__module__.split(".")[1]
            sections[SECTIONS[folder]] += describe(name, target)
    parts += [part for section in sections.values() for part in section]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    PAGE.write_text(render(), encoding="utf-8")
