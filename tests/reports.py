"""Made-up results and a reader of pages, for the tests of the report."""

import base64
from html.parser import HTMLParser
from pathlib import Path

import numpy as np

from nfpipe.columns import COLUMNS
from nfpipe.model.placement import cone_angle_deg
from nfpipe.options import Options
from nfpipe.report import rows as report_rows
from nfpipe.report.results import Results
from nfpipe.schemas.cube import Truth
from nfpipe.schemas.estimates import Estimates
from nfpipe.store.ledger import LedgerEntry

OUT = Path("nfpipe_out")
CENTRE_M = np.array([1.0, 2.0, 3.0])


class Tags(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.ids, self.text = [], [], [], ""
        self.feed(html)
        assert "script" not in self.tags
        assert all(link.startswith("data:") or link[1:] in self.ids for link in self.links)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]
        self.ids += [value for name, value in attributes if name == "id"]

    def handle_data(self, data):
        self.text += data

    @property
    def drawings(self):
        pictures = (link.partition(",")[2] for link in self.links if link.startswith("data:"))
        return "".join(base64.b64decode(picture).decode() for picture in pictures)


def page(name="report.html"):
    return Tags((OUT / name).read_text(encoding="utf-8"))


def estimates(methods=("ml",), hertz=(5e9,), about=None, **numbers):
    """`numbers` are `(method, source)` or less, and the same at each frequency."""
    shape = (len(hertz), len(methods), np.atleast_2d(numbers["angle_deg"]).shape[1])
    keys = [column.name for column in COLUMNS if column.is_per_source]
    return Estimates(
        run="run",
        nfpipe_version="0",
        observation_sha256="",
        settings=Options(),
        notes=[],
        frequency=np.array(hertz),
        estimator=np.array(methods),
        flags=np.full(shape, ""),
        coupling=np.full((*shape, 1), np.nan + 0j),
        coupling_model=np.full(shape[:2], "none"),
        **{
            column.name: np.full(shape[:2], 0 if column.name == "misfit" else np.nan)
            for column in COLUMNS
            if not column.is_per_source
        },
        **{key: np.full(shape, np.array(numbers.get(key), float)) for key in keys},
        **about or {},
    )


def truth(angle_deg, range_m, points_m=None):
    return Truth(
        source=np.arange(len(angle_deg)).astype(str),
        angle_deg=np.array(angle_deg, float),
        range_m=np.array(range_m, float),
        source_position_m=points_m,
    )


def rows_in_space(points_m, true_points_m, run="run"):
    """For `(source, 3)` points about an array at `CENTRE_M`."""

    def polar(points):
        rays = np.array(points) - CENTRE_M
        return cone_angle_deg(rays, np.eye(3)[0]), np.linalg.norm(rays, axis=1), rays

    angle_deg, range_m, rays = polar(points_m)
    found = estimates(
        angle_deg=angle_deg,
        range_m=range_m,
        theta_deg=cone_angle_deg(rays, np.eye(3)[2]),
        phi_deg=np.degrees(np.arctan2(rays[:, 1], rays[:, 0])) % 360,
        position_std_m=0.004,
        **dict(zip(("x_m", "y_m", "z_m"), np.transpose(points_m), strict=True)),
    )
    return report_rows.rows_of(
        run, found, truth(*polar(true_points_m)[:2], np.array(true_points_m, float))
    )


def results(*runs, **entry):
    """From each run's rows."""
    return Results({rows[0]["run"]: LedgerEntry(rows=rows, **entry) for rows in runs})


def cells(table, label):
    """Those of the first row with this label."""
    return next(row[1:] for group in table.groups for row in group if row[0].text.strip() == label)


def texts(table, label):
    return [cell.text for cell in cells(table, label)]
