import numpy as np
import pytest
from sweeps import ANGLE_DEG, DIRECT, RANGE_M, SWEEP_HZ, WALLS, X_M, C, recording, sweep

import nfpipe
from helpers import PORTS_MANIFEST, cli, export, hashed, ingest, refusal, run_json, shared

ROOM = [DIRECT, *WALLS]


def assert_is_the_source(cube, share=0.003):
    found = nfpipe.localize(cube, advise=False)
    assert found.range_m.item() == pytest.approx(RANGE_M, rel=share)
    assert found.angle_deg.item() == pytest.approx(ANGLE_DEG, abs=0.03)


def test_each_source_in_a_simulated_room_gets_its_own_gate(tmp_path):
    room = ["--room", "4m", "5m", "2.6m", "--points", 81]
    cli("simulate", tmp_path / "room", *room, "--source", 60, "0.8m", "--source", 115, "1.2m")
    rows = run_json(tmp_path / "room", "--gate", "--method", "ml", "--out", tmp_path / "a")
    assert [row["range_m"] for row in rows] == pytest.approx([0.8, 1.2], rel=0.005)
    (path,) = (tmp_path / "a" / "cubes").glob("*.h5")
    arrival_m = C * nfpipe.open_cube(path).arrival_s.values
    assert arrival_m == pytest.approx([0.8, 1.2], abs=0.05)
    gate = nfpipe.open_cube(path, "gate")
    assert (gate.gate_start_s < 0).all() and (gate.gate_stop_s > 0).all()
    assert gate.delay[gate.profile_db.argmax("delay")].values == pytest.approx(0, abs=2e-10)


def test_a_poor_fit_is_advised_to_gate_only_if_the_sweep_allows_it(tmp_path):
    with pytest.warns(nfpipe.NfpipeWarning, match="use --gate, and if .* --echoes"):
        nfpipe.localize(nfpipe.ingest(recording(tmp_path, sweep(ROOM))), coupling="none")
    narrow_hz = np.linspace(4.9e9, 5.1e9, 41)
    cube = nfpipe.ingest(recording(tmp_path, sweep(ROOM, narrow_hz), narrow_hz))
    assert "can_be_gated" not in cube.attrs


def test_curves_and_two_port_files_are_gated(tmp_path):
    values, ghz = sweep(ROOM) / 100, SWEEP_HZ / 1e9
    curves = "".join(
        hashed(f"S{k + 1},12", {"Re": own.real, "Im": own.imag}, x=ghz)
        for k, own in enumerate(values.T)
    )
    assert_is_the_source(ingest(export(tmp_path / "a", {"s.txt": curves}), gate=True)[0])
    files = {
        f"element{k + 1}.s2p": "# GHz S RI R 50\n"
        + "".join(
            f"{f} 0 0 {v.real} {v.imag} {v.real} {v.imag} 0 0\n"
            for f, v in zip(ghz, own, strict=True)
        )
        for k, own in enumerate(values.T)
    }
    manifest = PORTS_MANIFEST.split("[array]")[0] + 'gate = true\n[array]\nfiles = "element*.s2p"\n'
    assert_is_the_source(
        ingest(export(tmp_path / "b", files, manifest + 'spacing = "0.5 lambda"'))[0]
    )


@pytest.mark.parametrize(
    "frequency_hz",
    [
        np.union1d(np.geomspace(4e9, 6e9, 121), [5e9]),
        np.union1d(np.linspace(4e9, 5e9, 51), np.linspace(5e9, 6e9, 126)),
        np.linspace(4e9, 6e9, 1101),
    ],
    ids=["logarithmic", "segmented", "long"],
)
def test_any_steps_serve_with_a_cable_that_wraps(tmp_path, frequency_hz):
    cable_m = 14.5 if len(frequency_hz) > 1000 else 2.0
    values = sweep(ROOM, frequency_hz, cable_m)
    assert_is_the_source(ingest(recording(tmp_path, values, frequency_hz), gate=True)[0])


def test_the_first_arrival_is_kept_although_it_is_weak_and_wraps(tmp_path):
    values = sweep([(ANGLE_DEG, RANGE_M, 0.1), *WALLS], cable_m=13.5)
    cube, notes = ingest(recording(tmp_path, values), gate=True)
    assert_is_the_source(cube, 0.01)
    assert "weaker than a later one" in notes


def test_strong_leakage_is_passed_over(tmp_path):
    cube, notes = ingest(recording(tmp_path, sweep(ROOM, cable_m=1.0) + 0.5), gate=True)
    assert_is_the_source(cube)
    assert "leakage" in notes


def test_repeated_sweeps_of_an_uncalibrated_array_are_gated(tmp_path):
    gains = np.exp(1j * np.arange(11) ** 2 - 2j * np.pi * np.outer(SWEEP_HZ, X_M**2 * 20) / C)
    values = (sweep(ROOM) * gains)[..., None] * [1, 1j, -1]
    cube = ingest(recording(tmp_path, values), gate=True)[0]
    wanted = (sweep([DIRECT]) * gains)[50, :, None] * [1, 1j, -1]
    assert cube.snapshots.values[0] == pytest.approx(wanted, abs=0.01)


def test_a_given_length_is_used(tmp_path):
    folder = recording(tmp_path / "in", sweep(ROOM), keys='gate = "0.6 m"')
    for options, length_s in (({}, 2e-9), ({"gate": "1.5 ns"}, 1.5e-9)):
        nfpipe.ingest(folder, tmp_path / "out", **options)
        gate = nfpipe.open_cube(tmp_path / "out/cubes/take.h5", "gate")
        assert gate.gate_stop_s.item() == pytest.approx(length_s, rel=0.01)
    assert "allows 0.75 to 25 ns" in refusal(folder, gate="0.1 ns")
    assert "has no unit" in refusal(folder, gate="3")


def test_the_edge_of_the_band_is_named(tmp_path):
    notes = ingest(recording(tmp_path, sweep(ROOM)), gate=True, frequency="4 GHz")[1]
    assert "4 GHz is near an edge of the sweep" in notes


@pytest.mark.parametrize(
    ("frequency_hz", "cause"),
    [
        (np.linspace(4.98e9, 5.02e9, 41), "too narrow.* 30 m longer.* 4 GHz to 6 GHz"),
        (np.linspace(4e9, 6e9, 11), "too few frequencies"),
        (SWEEP_HZ[(SWEEP_HZ < 4.4e9) | (SWEEP_HZ > 4.9e9)], "too uneven"),
    ],
)
def test_a_sweep_that_cannot_be_gated_is_refused(tmp_path, frequency_hz, cause):
    with pytest.raises(nfpipe.NfpipeError, match=cause):
        ingest(recording(tmp_path, sweep(ROOM, frequency_hz), frequency_hz), gate=True)


def test_echoes_that_wrap_over_all_delays_are_refused(tmp_path):
    generator, coarse_hz = np.random.default_rng(0), np.linspace(4e9, 6e9, 21)
    ranges_m = generator.uniform(2, 9, 30)
    echoes = [(generator.uniform(20, 160), range_m, 0.6) for range_m in ranges_m]
    folder = recording(tmp_path, sweep([DIRECT, *echoes], coarse_hz), coarse_hz)
    assert "delays wrap around after 3 m" in refusal(folder, gate=True)
    weak = [(angle_deg, range_m, 0.15) for angle_deg, range_m, _ in echoes]
    folder = recording(tmp_path, sweep([DIRECT, *weak], coarse_hz), coarse_hz)
    assert "late echoes that have wrapped" in ingest(folder, gate=True)[1]


@pytest.mark.parametrize("paths", [ROOM, [DIRECT]])
def test_a_sweep_with_no_common_phase_is_refused(tmp_path, paths):
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((len(SWEEP_HZ), 1)))
    message = refusal(recording(tmp_path, sweep(paths) * phases), gate=True)
    assert "has no common phase across frequency" in message


def test_a_small_room_of_full_wave_dipoles(tmp_path):
    rows = run_json(shared("rooms/small_room"), "--gate", "--method", "ml", "--out", tmp_path)
    errors = np.abs([row["range_m"] - row["true_range_m"] for row in rows])
    assert (errors < 0.015 * np.array([row["true_range_m"] for row in rows])).all()
    assert (errors < 1.96 * np.array([row["range_std_m"] for row in rows])).all()
