"""S-parameter curves and field probes."""

import numpy as np
import pytest

import nfpipe
from helpers import (
    FIELD_MANIFEST,
    RANGE_WL,
    SWEEP_GHZ,
    X_MM,
    assert_finds_the_source,
    dashed,
    export,
    hashed,
    probe_curves,
    re_im,
    refusal,
    response,
    rows,
    s_curves,
    s_matrix,
    touchstone,
)

S = s_matrix()


def decibels(values):
    return 20 * np.log10(abs(values))


def polar(view, scale):
    return lambda label, v: hashed(label, {view: scale(v), "Phase": np.angle(v, deg=True)})


def test_all_curves_make_the_arrays_s_matrix(folder):
    text = "".join(
        re_im(f"S{i + 1}(1),{j + 1}(1) (7)", S[:, i, j]) for j in range(12) for i in range(12)
    )
    cube, _ = assert_finds_the_source(export(folder, {"all.txt": text}))
    np.testing.assert_allclose(cube.s_matrix[0], S[2, :11, :11], atol=1e-9)


def test_curves_take_the_arrays_touchstone_beside_them(folder):
    files = {"s.txt": s_curves(values=S[:, :11, 11]), "array.s11p": touchstone(S[:, :11, :11])}
    assert "s_matrix" in assert_finds_the_source(export(folder, files))[0]


def test_headerless_files_in_the_result_tree(folder):
    files = {
        f"Export/1D Results/S-Parameters_S{k + 1},12.txt": rows(SWEEP_GHZ, v.real, v.imag)
        for k, v in enumerate(response().T)
    }
    assert "assumed GHz" in assert_finds_the_source(export(folder, files))[1]


def untitled(first, second):
    return {f"S{k + 1},12.txt": rows(SWEEP_GHZ, first[:, k], second[:, k]) for k in range(11)}


def test_untitled_parts_may_be_amplified(folder):
    values = np.tile(3000 * response()[2], (len(SWEEP_GHZ), 1))
    assert (values.real < -2).all(axis=0).any()
    assert_finds_the_source(export(folder, untitled(values.real, values.imag)))


@pytest.mark.parametrize("scale", [decibels, abs])
def test_untitled_magnitudes_and_phases_are_refused(folder, scale):
    files = untitled(scale(response()), np.angle(response(), deg=True))
    assert "look like a magnitude and a phase" in refusal(export(folder, files))


def test_decibels_under_magnitude_are_not_read_as_linear(folder):
    assert (
        "dB"
        in assert_finds_the_source(
            export(folder, {"s.txt": s_curves(polar("Magnitude", decibels))})
        )[1]
    )
    assert_finds_the_source(export(folder, {"s.txt": s_curves(polar("Magnitude", abs))}))


def test_positive_probe_magnitudes_are_not_guessed(folder):
    write = polar("Magnitude", lambda values: decibels(values) + 70)
    files = {
        "p.txt": "".join(
            write(f"E-Field ({x:g} 0 0)(Z) [1]", v) for x, v in zip(X_MM, response().T, strict=True)
        )
    }
    assert 'magnitude = "linear" or "dB"' in refusal(export(folder, files, FIELD_MANIFEST))
    assert_finds_the_source(export(folder, files, 'magnitude = "db"\n' + FIELD_MANIFEST))


def test_only_the_last_mesh_pass_counts(folder):
    def one_pass(number, angle_deg):
        return s_curves(
            lambda label, v: re_im(f"{label} (Mesh Pass={number})", v, f"a=1; Mesh Pass={number}"),
            response(angle_deg),
        )

    assert_finds_the_source(export(folder, {"s.txt": one_pass(2, 62) + one_pass(1, 80)}))


def test_an_identical_duplicate_is_harmless(folder):
    assert_finds_the_source(export(folder, {"s.txt": s_curves(), "s - Copy.txt": s_curves()}))


@pytest.mark.parametrize(
    ("files", "words"),
    [
        (
            {"s.txt": s_curves(lambda label, v: dashed(label, "abs,dB", decibels(v)))},
            "only a magnitude",
        ),
        ({"s.txt": s_curves(ports=[1, 2, 3, 5, 6, 7, 8, 9, 10])}, "missing curves: S4,12, S11,12"),
        (
            {"s.txt": s_curves(), "t.txt": s_curves(values=response(80))},
            "conflicts with its duplicate",
        ),
        ({"s.txt": s_curves().rpartition("5.1\t")[0]}, "grids must match"),
        ({"s.txt": s_curves().replace("/ GHz", "/ furlong")}, "unknown frequency unit 'furlong'"),
        ({"s.txt": s_curves().replace("5.05\t", "nan\t", 1)}, "line 7: holds 'nan'"),
        ({"s.txt": s_curves().replace("5.05\t", "5,050\t", 1)}, "line 7: '5,050' has a comma"),
        ({"s.txt": s_curves().replace("5.05\t", "", 1)}, "line 7: has 2 numbers"),
        ({"s.txt": s_curves().replace("5.05\t", "oops\n5.05\t", 1)}, "line 7: 'oops' is neither"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_of_curves(folder, files, words):
    assert words in refusal(export(folder, files))


@pytest.mark.parametrize(
    "label",
    [
        "E-Field ({x:.6g} 0 0)(Z) [12]",
        "E-Field (Z; {x:.6g} 0 0) [pw]",
        "e-field (5 {x:.6g} -20) (z) [1(1)] (3)",
        "E_Field (Farfield) (Cartesian) (1063.5 0 {x:.6g})(Z) [1[1.0,0]+2[1.0,0.0],[1]]",
        "E-Field ({x:.6g}, 0, 0)(Z)",
    ],
)
def test_probe_labels_in_any_order(folder, label):
    text = probe_curves(label, keep=[3, 9, 0, 10, 1, 5, 2, 8, 4, 7, 6])
    assert_finds_the_source(export(folder, {"p.txt": text}, FIELD_MANIFEST))


@pytest.mark.parametrize(("axis", "angle_deg"), [((0.36, 0.48, 0.8), 62), ((0.6, -0.8, 0), 118)])
def test_probes_on_a_slanted_line_with_rounded_coordinates(folder, axis, angle_deg):
    centre, across = np.array([1234.5, -800, 40]), np.cross(axis, [0, 0, 1])
    labels = [
        f"H-Field ({x:.6g} {y:.6g} {z:.6g})(Y) [1]" for x, y, z in centre + X_MM[:, None] * axis
    ]
    ray = np.cos(np.radians(62)) * np.array(axis) + np.sin(
        np.radians(62)
    ) * across / np.linalg.norm(across)
    manifest = (
        FIELD_MANIFEST.replace("Ez", "Hy")
        + f"[[sources]]\nposition = {(centre + 900 * ray).tolist()}\n"
    )
    export(folder, {"p.txt": "".join(map(re_im, labels, response().T))}, manifest)
    assert_finds_the_source(folder, angle_deg, out="out")
    truth = nfpipe.open_cube("out/cubes/export.h5", "truth")
    assert (truth.angle_deg.item(), truth.range_m.item()) == pytest.approx(
        (angle_deg, 0.9), rel=1e-4
    )


def test_probes_named_only_by_their_files(folder):
    files = {
        f"Probes_E-Field_E-Field ({x:g} 0 0)(Z) [1].txt": rows(SWEEP_GHZ * 1e3, v.real, v.imag)
        for x, v in zip(X_MM, response().T, strict=True)
    }
    assert_finds_the_source(export(folder, files, 'frequency_unit = "MHz"\n' + FIELD_MANIFEST))


def test_renamed_probes(folder):
    names = [f"rx {letter}" for letter in "kjihgfedcba"]
    files = {
        "p.txt": "".join(
            re_im(f"{name} [1]", v) for name, v in zip(names, response().T, strict=True)
        )
    }
    assert "array.probes" in refusal(export(folder, files, FIELD_MANIFEST))
    assert_finds_the_source(
        export(
            folder, files, f'frequency = "5 GHz"\n[array]\nspacing = "0.5 lambda"\nprobes = {names}'
        )
    )


def test_time_signals_are_transformed(folder):
    time_ns = np.linspace(0, 12, 900)
    range_ns = RANGE_WL / 5
    delays_ns = np.sqrt(
        range_ns**2
        + (X_MM / 299.792458) ** 2
        - 2 * range_ns * X_MM / 299.792458 * np.cos(np.radians(62))
    )
    pulses = [
        np.exp(-(((time_ns - 2 - d) / 0.4) ** 2)) * np.cos(2 * np.pi * 4.8 * (time_ns - d)) / d
        for d in delays_ns
    ]
    text = "".join(
        dashed(f"E-Field ({x:g} 0 0)(Z) [1]", "real", pulse, "Time / ns", time_ns)
        for x, pulse in zip(X_MM, pulses, strict=True)
    )
    export(folder, {"p.txt": text}, FIELD_MANIFEST)
    assert "transformed" in assert_finds_the_source(folder)[1]
    assert "next to nothing" in refusal(folder, frequency="15 GHz")


def test_the_dominant_component_needs_no_naming(folder):
    weak = "".join(
        re_im(f"E-Field ({x:g} 0 0)(X) [12]", 1e-3 * v)
        for x, v in zip(X_MM, response(90).T, strict=True)
    )
    export(folder, {"p.txt": weak + probe_curves()}, FIELD_MANIFEST.partition("[array]")[0])
    assert "assumed component Ez" in assert_finds_the_source(folder)[1]


def test_unrelated_files_are_skipped_in_one_line(folder):
    others = {
        "a.png": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR",
        "model.cst": bytes(range(256)),
        "ff.txt": "Theta [deg.] Phi [deg.] Abs(Dir.)[dB]\n0 0 1\n",
        "eff.txt": re_im("Tot. Efficiency [1]", response()[:, 0]),
    }
    _, notes = assert_finds_the_source(
        export(folder, {"p.txt": probe_curves()} | others, FIELD_MANIFEST)
    )
    assert "\n" not in notes and all(name in notes for name in others)


ARRAY = {"array.s11p": touchstone(S[:, :11, :11])}


@pytest.mark.parametrize(
    ("files", "manifest", "words"),
    [
        (
            {"p.txt": probe_curves("E-Field ({x:g} 0 0)(Abs) [1]")},
            FIELD_MANIFEST,
            "only (Abs) probes",
        ),
        (
            {"p.txt": probe_curves()},
            FIELD_MANIFEST.replace('length_unit = "mm"', ""),
            "Set length_unit",
        ),
        ({"p.txt": probe_curves()}, FIELD_MANIFEST.replace("Ez", "Ex"), "no Ex field; it has: Ez"),
        ({"p.txt": probe_curves()}, FIELD_MANIFEST + "[[sources]]\nport = 3", "no excitation [3]"),
        ({"p.txt": probe_curves().replace("(0 0 0)", "(0 9 0)")}, FIELD_MANIFEST, "(0 9 0) mm is"),
        (
            {"p.txt": probe_curves(keep=[0, 1, 2, 3, 4, 6, 7])},
            FIELD_MANIFEST,
            "missing at (0 0 0) mm",
        ),
        ({"p.txt": probe_curves(keep=range(10))} | ARRAY, FIELD_MANIFEST, "(149.896 0 0) mm"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_refusals_of_probes(folder, files, manifest, words):
    assert words in refusal(export(folder, files, manifest))


def test_a_sparse_array_can_be_confirmed(folder):
    files = {"p.txt": probe_curves(keep=[0, 1, 2, 4, 7, 9, 10])}
    assert_finds_the_source(export(folder, files, FIELD_MANIFEST + "elements = 7"))


def test_own_names_may_look_like_run_suffixes(folder):
    names = [f"Probe ({number})" for number in range(1, 12)]
    manifest = f'frequency = "5 GHz"\n[array]\nspacing = "0.5 lambda"\nprobes = {names}'
    assert_finds_the_source(
        export(folder, {"p.txt": "".join(map(re_im, names, response().T))}, manifest)
    )


@pytest.mark.parametrize(
    "other",
    [
        {"s11.txt": re_im("S1,1", response()[:, 0])},
        {"source.s1p": touchstone(S[:, :1, :1])},
        {"log.txt": "Time / ns  Energy\n1 2\n3 4\nSteady state reached\n5 6\n"},
        ARRAY | {"driven.txt": probe_curves("E-Field ({x:.6g} 0 0)(Z) [3]")},
    ],
    ids=["reflection", "one-port", "log", "array port excited"],
)
def test_side_results_do_not_disturb_the_probes(folder, other):
    cube, _ = assert_finds_the_source(
        export(folder, {"p.txt": probe_curves()} | other, FIELD_MANIFEST)
    )
    assert cube.source_count == 1


def test_defaults_take_first_modes_and_notice_a_lost_last_curve(folder):
    manifest = 'frequency = "5 GHz"\n[array]\nspacing = "0.5 lambda"\n'
    modes = s_curves(lambda label, v: re_im(label.replace(",", "(2),"), v[::-1]))
    assert_finds_the_source(export(folder, {"s.txt": s_curves() + modes}, manifest))
    assert "missing curves: S11,12" in refusal(
        export(folder, {"s.txt": s_curves(ports=range(1, 11))} | ARRAY, manifest)
    )
