"""The small inputs of shared/faults, from the command line. Skipped where they are absent."""

import pytest

from helpers import cli, run_json, shared

WAVELENGTH_M = 299_792_458 / 5e9


@pytest.mark.parametrize(
    "name",
    [
        "channels_from_zero",
        "complex_r_option",
        "csv_db_deg_as_re_im",
        "cw_time_sweep",
        "frames_cube",
        "hfss_csv",
        "hfss_fld",
        "hfss_port_names",
        "hfss_port_numbers",
        "iq_int16_pairs",
        "iq_separate_arrays",
        "mat_struct_wrong_cause",
        "mat_v4",
        "npy_per_channel",
        "s2p_per_element",
        "segment_overlap",
        "sigmf",
        "vna_csv",
        "y_parameters",
    ],
)
def test_the_source_is_found(name):
    (row,) = run_json(shared("faults") / name, "--method", "ml", "--out", "out")
    assert row["angle_deg"] == pytest.approx(35, abs=0.1)
    assert row["range_m"] == pytest.approx(13.3 * WAVELENGTH_M, rel=0.01)


@pytest.mark.parametrize(
    ("name", "status", "words"),
    [
        ("mat_struct_other_variable", 2, "meas.X, cal"),
        ("octave_text_mat", 2, "save -v7"),
        ("power_waves_unstated", 0, "wave_definition"),
    ],
)
def test_the_user_is_told_what_to_do(name, status, words):
    told = cli("ingest", shared("faults") / name, "--out", "out", status=status).stderr
    assert words in " ".join(told.split())


@pytest.mark.parametrize(
    ("name", "keys", "angle_deg"),
    [
        ("sigmf_off_centre", "", 40),
        ("sigmf_channel_index", "", 65),
        ("sigmf_cal_capture", "", 65),
        ("sigmf_phase_offset", "", 65),
        ("sigmf_collection", "", 65),
        ("sigmf_collection_archive", "", 57.3),
        ("sigmf_compressed", "", 57.3),
        ("plain_hdf5", "", 65),
        ("raw_with_header", "header_bytes = 24", 65),
        ("raw_wrong_signedness", 'dtype = "ci8"', 65),
        ("raw_other_suffix", 'dtype = "cf32"', 65),
    ],
)
def test_a_radios_recording_gives_its_source(tmp_path, name, keys, angle_deg):
    folder, manifest = shared("faults") / name, tmp_path / "manifest.toml"
    manifest.write_text(
        (folder / "nfpipe.toml").read_text() + f"\n[snapshots]\n{keys}" * bool(keys)
    )
    (row,) = run_json(folder, "--manifest", manifest, "--method", "ml", "--out", "out")
    assert row["angle_deg"] == pytest.approx(angle_deg, abs=0.1) and not row["flags"]
