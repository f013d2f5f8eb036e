"""pytest collects objects, but a marker is written on a statement. This module matches the two.

A statement that could carry a marker is a site. Some sites must not be edited, as in a file that is
not test code, and `Sites.barred` says why.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import libcst as cst

from pytest_hermetic_apply import _pytestmark as pytestmark
from pytest_hermetic_apply._borrowers import Borrowers, Layout
from pytest_hermetic_apply._facts import (
    Address,
    ClassFacts,
    Code,
    Collected,
    FunctionFacts,
    ModuleFacts,
    Subject,
    Survey,
)
from pytest_hermetic_apply._outline import Binding, Outline
from pytest_hermetic_apply._planner import Kind, Site, Slot
from pytest_hermetic_apply._rewrite import Target
from pytest_hermetic_apply._sources import Sources
from pytest_hermetic_apply._written import Marker, markers


class Sites:
    def __init__(
        self, survey: Survey, wanted: Sequence[Collected], sources: Sources, layout: Layout
    ) -> None:
        self.targets: dict[Site, Target] = {}
        self._sources = sources
        self._layout = layout
        self._collected = survey.modules
        self._modules = {Path(path).resolve() for path in survey.modules}
        self._folders = {path.parent for path in self._modules}
        # Parsing is the slow part, so only the files that could size a wanted test are read.
        self._paths = {path for test in wanted for path in files_of(test)}
        self._slots: dict[tuple[Subject, str], Slot] = {}
        self._markers: dict[Site, list[Marker]] = {}
        self._by_identity: dict[int, set[Site]] = defaultdict(set)
        for test in survey.tests:
            for _, subject, _ in test.levels:
                if (subject, test.path) not in self._slots:
                    self._slots[subject, test.path] = self._slot(subject, test.path)

    def slots(self, test: Collected) -> Iterator[Slot]:
        for sizes, subject, of_parameter in test.levels:
            _, home, others, *_ = self._slots[subject, test.path]
            if isinstance(subject, FunctionFacts):
                others = others.union(*(self._by_identity[it] for it in subject.identities))
            if sizes or home or others:
                yield Slot(sizes, home, others, of_parameter)
        if test.setting_size:
            yield Slot(frozenset([test.setting_size]), of_setting=True)

    def markers_at(self, site: Site) -> list[Marker]:
        if site not in self._markers:
            outline = self._outline(site.path)
            target = self.targets.get(site)
            self._markers[site] = [*markers(outline, target.binding)] if outline and target else []
        return self._markers[site]

    def barred(self) -> dict[Site, str]:
        """Return the sites that must stay as they are whatever the tests did, with the reason."""
        if not self.targets:
            return {}
        borrowers = Borrowers(self._layout, self._collected)
        reasons = {site: self._bar(site, borrowers) for site in self.targets}
        return {site: reason for site, reason in reasons.items() if reason}

    def _bar(self, site: Site, borrowers: Borrowers) -> str | None:
        path = Path(site.path)
        file = self._sources.display(site.path)
        outline = self._outline(site.path)
        assert outline is not None
        if not self._is_test_code(site, outline):
            return f"{file} is not test code"
        borrower = borrowers.of(path, site.qualname[0] if site.qualname else "pytestmark")
        if borrower:
            other = self._sources.display(borrower)
            if str(borrower) in self._collected:
                return f"{other} would import a pytestmark from {file}"
            return f"a marker would also reach {other}, which was not collected"
        has_marks = self.targets[site].marks_are_list is not None or outline.named("pytestmark")
        if site.kind is Kind.MODULE and has_marks and not pytestmark.extensible(outline, ()):
            return f"the pytestmark of {file} cannot be extended"
        return None

    def _is_test_code(self, site: Site, outline: Outline) -> bool:
        """Tell whether the file may come to depend on pytest."""
        path = Path(site.path)
        if path in self._modules or self._layout.is_test_file(path):
            return True
        if site.kind is Kind.MODULE:
            return False
        return (
            any(it.imported == "pytest" and not it.guards for it in outline.named("pytest"))
            or not {"test", "tests"}.isdisjoint(path.relative_to(self._sources.root).parts)
            # A mixin beside the tests; a lone function there may only happen to be called test_*.
            or (path.parent in self._folders and len(site.qualname) > 1)
        )

    def _slot(self, subject: Subject, module: str) -> Slot:
        if isinstance(subject, FunctionFacts):
            home = self._by_name(subject) or self._by_code(subject, module)
            if home:
                self._by_identity[subject.identities[0]].add(home)
            compiled = ((code.path, self._compiled(code)) for code in subject.codes)
            others = (_site(Kind.FUNCTION, path, binding) for path, binding in compiled if binding)
            return Slot(home=home, others=frozenset(others))
        if isinstance(subject, ClassFacts):
            own = list(self._classes(subject.address)) if subject.address else []
            every = [*own, *(pair for base in subject.bases for pair in self._classes(base))]
            home = None
            if len(own) == 1:
                home, binding = own[0]
                self.targets[home] = Target(binding)
            return Slot(home=home, others=frozenset(site for site, _ in every))
        if isinstance(subject, ModuleFacts) and self._outline(subject.path):
            home = Site(Kind.MODULE, subject.path)
            self.targets[home] = Target(None, marks_are_list=subject.marks_are_list)
            return Slot(home=home)
        return Slot()

    def _by_name(self, function: FunctionFacts) -> Site | None:
        """Find the statement whose value is the very function that pytest collected."""
        address = function.address
        if not address or not function.markable:
            return None
        found = _in_force(self._bindings(address), address)
        if len(found) != 1:
            return None
        binding = found[0]
        if isinstance(binding.node, cst.FunctionDef):
            compiled = any(self._compiled(code) is binding for code in function.codes)
            if not compiled and not binding.node.decorators:
                return None
        elif not (function.generated and isinstance(binding.assigned, cst.Call)):
            return None
        site = _site(Kind.FUNCTION, address.path, binding)
        self.targets[site] = Target(binding)
        return site

    def _by_code(self, function: FunctionFacts, module: str) -> Site | None:
        """Find the ``def`` at the heart of a function that something else has wrapped."""
        if not function.codes:
            return None
        code = function.codes[-1]
        binding = self._compiled(code)
        # A nested function in another file is some decorator's wrapper, not a test.
        if binding is None or (binding.in_function and code.path != module):
            return None
        site = _site(Kind.FUNCTION, code.path, binding)
        self.targets.setdefault(site, Target(binding, innermost=True))
        return site

    def _compiled(self, code: Code) -> Binding | None:
        outline = self._outline(code.path)
        binding = outline.function_at(code.line) if outline else None
        return binding if binding and binding.qualname[-1] == code.name else None

    def _classes(self, address: Address) -> Iterator[tuple[Site, Binding]]:
        found = [it for it in self._bindings(address) if isinstance(it.node, cst.ClassDef)]
        return ((_site(Kind.CLASS, address.path, it), it) for it in _in_force(found, address))

    def _bindings(self, address: Address) -> Sequence[Binding]:
        outline = self._outline(address.path)
        return outline.named(*address.qualname) if outline else ()

    def _outline(self, path: str) -> Outline | None:
        source = self._sources.get(path) if path in self._paths else None
        return source.outline if source else None


def files_of(test: Collected) -> list[str]:
    """List the files in which a test's own markers could go, nearest first."""
    paths = []
    for _, subject, _ in test.levels:
        if isinstance(subject, FunctionFacts | ClassFacts) and subject.address:
            paths.append(subject.address.path)
        if isinstance(subject, FunctionFacts):
            paths += [code.path for code in subject.codes[-1:]]
        elif isinstance(subject, ModuleFacts):
            paths.append(subject.path)
    return paths


def _in_force(bindings: Sequence[Binding], address: Address) -> Sequence[Binding]:
    """Return the statement that a name's value comes from, or all that it might come from."""
    if bindings and bindings[-1].assigned and not bindings[-1].guards:
        return bindings[-1:]
    hinted = [it for it in bindings if any(it.first <= n <= it.last for n in address.lines)]
    possible = hinted or bindings
    return possible[-1:] if possible and not possible[-1].guards else possible


def _site(kind: Kind, path: str, binding: Binding) -> Site:
    return Site(kind, path, binding.first, binding.qualname)
