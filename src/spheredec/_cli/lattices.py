"""The commands on lattices."""

import enum
import os
import sys
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

import spheredec as sd
from spheredec._cli.console import progress_shown
from spheredec._cli.options import Json, Numbering, Output, Timeout, Workers, as_vectors, parse_bound
from spheredec._cli.results import Destination
from spheredec._compiled.arrays import Array
from spheredec._errors import InputError
from spheredec._files.reader import File
from spheredec._files.writer import Result, check_output, number_text
from spheredec._lattice.lists import MAX_POINTS
from spheredec._lattice.named import is_name, named_basis
from spheredec._lattice.summary import plane_basis, profile, summary

_BASIS_NAMES = ("basis", "reduced_basis", "B", "G")
_TARGET_NAMES = ("targets", "target", "t", "T", "r")

Basis = Annotated[
    str, Argument(help="A file with a basis vector in each row, FILE:NAME, - for standard input, or a name such as E8.")
]
Columns = Annotated[bool, Option("--columns", help="The basis vectors are the file's columns.")]
Gram = Annotated[bool, Option("--gram", help="The file holds a Gram matrix.")]


class Reduction(enum.StrEnum):
    """How strongly to reduce."""

    LLL = "lll"
    BKZ = "bkz"


def _oriented(basis: Array, *, columns: bool) -> Array:
    return np.atleast_2d(basis).mT if columns else np.atleast_2d(basis)


def _read_basis(argument: str, numbering: str | None, *, columns: bool) -> Array:
    if is_name(argument) and not os.path.lexists(argument):
        return named_basis(argument)
    return _oriented(File(argument, numbering).array(*_BASIS_NAMES), columns=columns)


def _read_lattice(argument: str, numbering: str | None, *, columns: bool, gram: bool) -> sd.Lattice:
    if gram:
        return sd.Lattice.from_gram(np.atleast_2d(File(argument, numbering).array("gram")))
    return sd.Lattice(_read_basis(argument, numbering, columns=columns))


def _read_both(argument: str | None, numbering: str | None) -> tuple[Array, Array]:
    if argument is None and sys.stdin is not None and sys.stdin.isatty():
        raise InputError("closest: give BASIS and TARGETS, or one file that holds both")
    both = File(argument or "-", numbering)
    if len(both.names) < 2:
        raise InputError(f"{both.label}: holds one array; give the targets after it, or in a second file")
    return both.array("1", *_BASIS_NAMES), both.array("2", *_TARGET_NAMES)


def closest(
    basis: Annotated[
        str | None,
        Argument(help="The basis, as a file or a name. Alone, or on standard input: fplll's [[..][..]][..]."),
    ] = None,
    targets: Annotated[str | None, Argument(help="A file with a target in each row.")] = None,
    bounds: Annotated[
        tuple[str, str] | None,
        Option(metavar="LOW HIGH", help="Limits on the coefficients, inclusive; lists may be joined by commas."),
    ] = None,
    k: Annotated[int | None, Option("-k", metavar="K", help="Find the K nearest points to each target.")] = None,
    columns: Columns = False,
    json: Json = False,
    output: Output = None,
    workers: Workers = None,
    timeout: Timeout = None,
    numbering: Numbering = None,
) -> None:
    """Find the closest lattice point to each target."""
    destination = Destination(json, output, basis, targets)
    limits = bounds and (parse_bound(bounds[0]), parse_bound(bounds[1]))
    if basis is None or targets is None:
        rows, vectors = _read_both(basis, numbering)
        rows = _oriented(rows, columns=columns)
    else:
        rows, vectors = _read_basis(basis, numbering, columns=columns), File(targets, numbering).array(*_TARGET_NAMES)
    length = rows.shape[-1]
    vectors = as_vectors(vectors, length)
    if columns and vectors.ndim == 2 and vectors.shape[1] != length == len(vectors):
        vectors = vectors.T
    with progress_shown("searching"):
        if k is None:
            found = sd.closest(rows, vectors, limits, workers=workers, timeout=timeout)
        else:
            found = sd.nearest(rows, vectors, k, limits, workers=workers, timeout=timeout)
    if targets is None and destination.is_table:
        sys.stdout.writelines(
            f"[{' '.join(map(number_text, row))}]\n" for row in found.point.reshape(-1, length).tolist()
        )
    else:
        destination.send(Result(vars(found), np.shape(found.exact)))


def shortest(
    basis: Basis,
    columns: Columns = False,
    gram: Gram = False,
    json: Json = False,
    output: Output = None,
    workers: Workers = None,
    timeout: Timeout = None,
    numbering: Numbering = None,
) -> None:
    """Find a shortest nonzero vector."""
    destination, lattice = Destination(json, output, basis), _read_lattice(basis, numbering, columns=columns, gram=gram)
    with progress_shown("searching"):
        found = lattice.shortest(workers=workers, timeout=timeout)
    destination.send(Result(vars(found), ()))


def reduce(
    basis: Basis,
    reduction: Annotated[Reduction, Option(help="LLL, or BKZ with blocks of 20.")] = Reduction.LLL,
    columns: Columns = False,
    json: Json = False,
    output: Output = None,
    numbering: Numbering = None,
) -> None:
    """Print a reduced basis, a vector in each row. --json and --output add the transform."""
    destination, rows = Destination(json, output, basis), _read_basis(basis, numbering, columns=columns)
    with progress_shown("reducing"):
        lattice = sd.Lattice(rows, reduction.value)
    fields = {"reduced_basis": lattice.reduced_basis} | (
        {} if destination.is_table else {"transform": lattice.transform}
    )
    destination.send(Result(fields, (lattice.dimension,)))


def _draw(lattice: sd.Lattice, path: Path, name: str) -> None:
    from spheredec._plots import Curve, Panel, curves, voronoi_cells

    if lattice.dimension == 2:
        voronoi_cells(path, f"Voronoi cells and reduced basis of {name}", plane_basis(lattice))
    else:
        line = Curve("reduced basis", np.arange(1, lattice.dimension + 1), profile(lattice))
        curves(
            path, f"Gram–Schmidt profile of {name}", [Panel("Basis vector", "log₂ of its orthogonal length", [line])]
        )


def info(
    basis: Basis,
    plot: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="Draw the Voronoi cells of a plane lattice, or else the Gram-Schmidt profile: .png, .svg or .pdf.",
        ),
    ] = None,
    max_points: Annotated[int, Option(help="Refuse a kissing number above this.")] = MAX_POINTS,
    columns: Columns = False,
    gram: Gram = False,
    json: Json = False,
    output: Output = None,
    workers: Workers = None,
    timeout: Timeout = None,
    numbering: Numbering = None,
) -> None:
    """Describe a lattice.

    Prints its dimension, volume, minimum (a squared length), kissing number and packing density.
    """
    destination = Destination(json, output, basis)
    if plot is not None:
        check_output(plot, (".png", ".svg", ".pdf"), [basis])
    lattice = _read_lattice(basis, numbering, columns=columns, gram=gram)
    with progress_shown("searching"):
        fields = summary(lattice, max_points, workers, timeout)
    destination.send(Result(fields, ()))
    if plot is not None:
        _draw(lattice, plot, Path(basis).name)
