"""The far fields of `Dipoles`, laid out as each solver writes them."""

import json

import numpy as np

from dipoles import Dipoles
from scenes import WAVELENGTH_M
from shaped_exports import manifest, npy

#: Not symmetric, so that every turn or mirror image of it is another array.
ELEMENTS_WL = np.array(
    [[-0.6, 0, -0.3], [0, 0, -0.4], [0.6, 0, -0.2], [-0.4, 0, 0.4], [0.3, 0, 0.3]]
)


class Cardioids(Dipoles):
    """The dipole behind each element is in quadrature, so that they have a beam."""

    def currents(self, port):
        places_wl, moments = super().currents(port)
        return places_wl, moments * np.array([[1], [-1j], [1]])


ARRAY = Cardioids(ELEMENTS_WL, np.array([0.3, 0, 1]), behind_wl=np.array([0, -0.2, 0]))
POINTS_MM = 1e3 * WAVELENGTH_M * ELEMENTS_WL
SOURCE_WL = np.array([1.0, 2.5, 0.5])
THETA_DEG, PHI_DEG = np.arange(0, 181, 12), np.arange(0, 360, 12)


def far_field(port, theta_deg=THETA_DEG, phi_deg=PHI_DEG, origin_wl=(0, 0, 0), axes=None):
    """E_theta and E_phi `(theta, phi, 2)`, straight from the currents, for any angles."""
    theta, phi = np.radians(np.meshgrid(theta_deg, phi_deg, indexing="ij"))[..., None]
    x, y, z = np.eye(3) if axes is None else axes
    outward, east = np.cos(phi) * x + np.sin(phi) * y, np.cos(phi) * y - np.sin(phi) * x
    radial = np.sin(theta) * outward + np.cos(theta) * z
    south = np.cos(theta) * outward - np.sin(theta) * z
    places_wl, moments = ARRAY.currents(port)
    field = np.exp(2j * np.pi * radial @ (places_wl - origin_wl).T) @ moments
    return np.stack([(field * way).sum(axis=-1) for way in (south, east)], axis=-1)


def _rows(*columns):
    table = np.column_stack(columns)
    return (" ".join(["%.6e"] * table.shape[1]) + "\n") * len(table) % tuple(table.ravel().tolist())


def _theta_fastest(field):
    phi_deg, theta_deg = np.meshgrid(PHI_DEG, THETA_DEG, indexing="ij")
    return theta_deg.ravel(), phi_deg.ravel(), field.transpose(1, 0, 2).reshape(-1, 2)


def ffd(port, scale=1.0, origin_wl=None, frequency="Frequencies 1\nFrequency 5e9\n"):
    origin_wl = ELEMENTS_WL[port] if origin_wl is None else origin_wl
    field = scale * far_field(port, np.arange(-180, 181, 12), np.arange(0, 181, 12), origin_wl)
    return f"-180 180 31\n0 180 16\n{frequency}" + _rows(field.reshape(-1, 2).view(float))


def ffe(port, settings="", **options):
    theta_deg, phi_deg, field = _theta_fastest(far_field(port, **options))
    head = f"#Frequency: 5.0E+009\n{settings}#No. of Theta Samples: 16\n#No. of Phi Samples: 30\n"
    titles = '# "Theta" "Phi" "Re(Etheta)" "Im(Etheta)" "Re(Ephi)" "Im(Ephi)"\n'
    return head + titles + _rows(theta_deg, phi_deg, field.view(float))


def cst_table(port, quantity="E   ", unit="V/m", level=np.abs, **options):
    theta_deg, phi_deg, field = _theta_fastest(far_field(port, **options) + 1e-12)
    titles = f"Theta [deg.]  Phi   [deg.]  Abs({quantity})[{unit}]"
    columns = [theta_deg, phi_deg, level(np.linalg.norm(field, axis=1))]
    for name, part in zip(("Theta", "Phi  "), field.T, strict=True):
        titles += f"  Abs({name})[{unit}]  Phase({name})[deg.]"
        columns += [level(np.abs(part)), np.angle(part, deg=True) % 360]
    return f"{titles}\n{'-' * 90}\n{_rows(*columns)}"


def each(name, write, **options):
    """A file for each port. `name` has {} for its number."""
    return {name.format(port + 1): write(port, **options) for port in range(len(ELEMENTS_WL))}


def side_file(kind="txt", points_mm=POINTS_MM, incident_w=(1,) * 5, accepted_w=0.999):
    rows = [
        (f"A[1,{n}]p:1", f"eep_{n}", [str(part / 1e3) for part in point], watts)
        for n, (point, watts) in enumerate(zip(points_mm, incident_w, strict=True), 1)
    ]
    if kind == "txt":
        lines = [f"{port} {stem} {' '.join(place)}\n" for port, stem, place, _ in rows]
        return {"eep.txt": "Source Name File Name X Y Z\n" + "".join(lines)}
    if kind == "xml":
        sources = "".join(
            f"<Source name='{port}'><Filename>{stem}.ffd </Filename><ReferenceLocation>"
            f"{','.join(place)} </ReferenceLocation><PowerInfo><Power Freq='5GHz'><IncidentPower>"
            f"{watts} </IncidentPower></Power></PowerInfo></Source>"
            for port, stem, place, watts in rows
        )
        return {"eep.xml": f"<Metadata><ElementPatterns>{sources}</ElementPatterns></Metadata>"}
    entries = {
        port: {
            "file_name": f"{stem}.ffd",
            "location": place,
            "incident_power": {"5000000000.0": watts},
            "accepted_power": {"5000000000.0": accepted_w * watts},
        }
        for port, stem, place, watts in rows
    }
    return {"pyaedt_antenna_metadata.json": json.dumps({"element_pattern": entries})}


def recording(array="", points_mm=POINTS_MM):
    """A run of one source at `SOURCE_WL`, with its manifest."""
    text = manifest(points_mm, f'facing = "+y"\n{array}', '[[sources]]\npolarization = "z"')
    return {"run.npy": npy(ARRAY.snapshots(SOURCE_WL)[0]), "nfpipe.toml": text}
