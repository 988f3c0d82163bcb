"""Finding the samples among a file's variables, however their I and Q are stored."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from nfpipe.errors import file_error, listing
from nfpipe.readers.matrices import named, numeric_variables, read_variables
from nfpipe.readers.variables import FileVariable, from_iq

# What tells the two parts apart in names such as `I` and `Q`, `rx_re` and `rx_im`.
_PART_WORDS = [("i", "q"), ("re", "im"), ("real", "imag"), ("r", "i"), ("inphase", "quadrature")]
# An array below this fraction of another's size is taken for gains or weights. A judgement.
_SIDE_ARRAY_RATIO = 0.05
_NESTED_OR_PAIRED = re.compile(r"[.({]| \+ j ")
_WITH_NAMES = (".mat", ".npz", ".h5", ".hdf5")
_INDEX = re.compile(r"(?<=[({])\d+(?=[)}])")


def find_samples(
    path: Path, wanted: str | list[str] | None, allow_real: bool = False
) -> FileVariable:
    """The one variable that can be a recording, or the `wanted` one.

    Two names are I and Q. The name of a struct or a cell array narrows the search to it. The result
    is real only with `allow_real`, when the caller knows how I and Q are laid out in it.
    """
    variables = read_variables(path)
    samples = _chosen(numeric_variables(path, variables), wanted, allow_real, path)
    objects = [f"'{name}'" for name, each in variables.items() if each.kind == "object"]
    if wanted or not objects:
        return samples
    note = (
        f"used '{samples.name}'; objects, tables and pickles are not read ({listing(objects, 3)}). "
        "snapshots.variable confirms the choice"
    )
    return replace(samples, notes=(*samples.notes, note))


def _chosen(
    variables: dict[str, FileVariable], wanted: str | list[str] | None, allow_real: bool, path: Path
) -> FileVariable:
    if isinstance(wanted, list):
        wanted = [each if each in variables else _dotted(each) for each in wanted]
        return _pair(named(variables, wanted[0], path), named(variables, wanted[1], path), path)
    # A .npy file's one array has no name of its own.
    is_nameless = list(variables) == [path.stem] and path.suffix.lower() not in _WITH_NAMES
    if wanted and not is_nameless:
        variables = _under(wanted if wanted in variables else _dotted(wanted), variables, path)
    arrays = [each for each in variables.values() if math.prod(each.shape) > 2]
    found = _candidates(arrays, allow_real, path)
    if not found:
        raise file_error(
            path,
            f"holds no complex array, so no phase (it has {listing(variables)}). Save the samples "
            'as I + jQ. Or, under [snapshots], name the two parts with variable = ["A", "B"], or '
            'set iq = "interleaved" if I and Q alternate.',
        )
    if len(found) > 1 and (main := _main_array(found)):
        return main
    if len(found) > 1:
        problem = f"holds several arrays: {listing(each.name for each in found)}. "
        raise file_error(
            path, problem + "Keep one, or set variable under [snapshots] in the manifest."
        )
    if wanted and is_nameless and wanted != path.stem:
        note = f"snapshots.variable = '{wanted}' has no effect on a file with one nameless array"
        return replace(found[0], notes=(*found[0].notes, note))
    return found[0]


def _dotted(name: str) -> str:
    """HDF5 writes `meas.X` as `/meas/X`."""
    return name.strip("/").replace("/", ".")


def _main_array(found: list[FileVariable]) -> FileVariable | None:
    """The only complex array at the top level, unless another is likelier to be the recording."""
    plain = [each for each in found if not (_NESTED_OR_PAIRED.search(each.name) or each.notes)]
    if len(plain) != 1:
        return None
    main, others = plain[0], [each for each in found if each is not plain[0]]
    if any(_is_likelier(other, main) for other in others):
        return None
    passed = listing(f"'{each.name}'" for each in others)
    return replace(main, notes=(f"used '{main.name}', not {passed}; snapshots.variable sets this",))


def _is_likelier(other: FileVariable, main: FileVariable) -> bool:
    """Whether `other` may be the recording: larger with an axis in common, or far larger."""
    size_ratio = math.prod(main.shape) / math.prod(other.shape)
    has_common_axis = bool(set(main.shape) & set(other.shape) - {1})
    return size_ratio < (1 if has_common_axis else _SIDE_ARRAY_RATIO)


def _under(wanted: str, variables: dict[str, FileVariable], path: Path) -> dict[str, FileVariable]:
    stacks = {each.name: each for each, _ in _stacks(list(variables.values()))}
    inside = {
        name: each
        for name, each in variables.items()
        if name.startswith(tuple(wanted + mark for mark in ".({"))
    }
    # What lies inside an HDF5 dataset is only its attributes.
    is_group = inside and wanted not in variables
    return inside if is_group else {wanted: named(variables | stacks, wanted, path)}


def _candidates(arrays: list[FileVariable], allow_real: bool, path: Path) -> list[FileVariable]:
    reals = {each.name: each for each in arrays if each.kind == "real"}
    found = [each for each in arrays if each.kind == "complex"]
    if allow_real:
        # Time axes and positions lie beside the samples, and are much smaller.
        largest = max((math.prod(each.shape) for each in reals.values()), default=0)
        found = [each for each in reals.values() if math.prod(each.shape) == largest] or found
    else:
        for first, second in _named_pairs(reals):
            found.append(_pair(first, second, path))
        # A matrix with two columns may be anything, so it counts only when it is alone.
        min_axes = 2 if len(arrays) == 1 else 3
        found += [
            _from_axis_of_two(each)
            for each in reals.values()
            if len(each.shape) >= min_axes and 2 in (each.shape[0], each.shape[-1])
        ]
    # A cell array of vectors holds one channel in each cell.
    for stack, members in list(_stacks(found)):
        if math.prod(members[0].shape) == max(members[0].shape):
            names = {each.name for each in members}
            found = [stack, *(each for each in found if each.name not in names)]
    return found


def _named_pairs(reals: dict[str, FileVariable]) -> Iterator[tuple[FileVariable, FileVariable]]:
    by_lower = {name.lower(): each for name, each in reals.items()}
    for name, first in by_lower.items():
        partners = {
            name[: match.start()] + other + name[match.end() :]
            for word, other in _PART_WORDS
            for match in re.finditer(word, name)
        }
        for partner in sorted(partners & by_lower.keys()):
            if by_lower[partner].shape == first.shape:
                yield first, by_lower[partner]


def _pair(in_phase: FileVariable, quadrature: FileVariable, path: Path) -> FileVariable:
    if in_phase.shape != quadrature.shape or "complex" in (in_phase.kind, quadrature.kind):
        problem = (
            f"'{in_phase.name}' and '{quadrature.name}' are not two real arrays of one shape. "
        )
        raise file_error(path, problem + "Name I and Q as snapshots.variable.")
    return FileVariable(
        f"{in_phase.name} + j {quadrature.name}",
        in_phase.shape,
        "complex",
        lambda: from_iq(in_phase.load(), quadrature.load()),
    )


def _from_axis_of_two(pairs: FileVariable) -> FileVariable:
    axis = -1 if pairs.shape[-1] == 2 else 0
    place = "last" if axis else "first"

    def load_part(index: tuple[slice, ...]) -> np.ndarray:
        assert pairs.load_part
        both = (*index, slice(None)) if axis else (slice(None), *index)
        return from_iq(*np.moveaxis(pairs.load_part(both), axis, 0))

    return replace(
        pairs,
        shape=pairs.shape[:-1] if axis else pairs.shape[1:],
        kind="complex",
        load=lambda: from_iq(*np.moveaxis(pairs.load(), axis, 0)),
        notes=(f"took the recording's {place} axis, of length 2, as I and Q",),
        load_part=load_part if pairs.load_part else None,
    )


def _stacks(variables: list[FileVariable]) -> Iterator[tuple[FileVariable, list[FileVariable]]]:
    """Cells of one shape as one variable, `data{:}` or `runs(:).X`, along a new first axis."""
    groups = defaultdict(list)
    for variable in variables:
        if len(set(_INDEX.findall(variable.name))) == 1:
            groups[_INDEX.sub(":", variable.name)].append(variable)
    for name, members in groups.items():
        if len(members) > 1 and len({(each.shape, each.kind) for each in members}) == 1:
            inner = tuple(length for length in members[0].shape if length > 1)
            stack = partial(_stacked, members, inner)
            yield FileVariable(name, (len(members), *inner), members[0].kind, stack), members


def _stacked(members: list[FileVariable], inner: tuple[int, ...]) -> np.ndarray:
    return np.stack([member.load().reshape(inner) for member in members])
