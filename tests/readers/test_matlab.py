"""The same variables give the same frames from MATLAB's format 5 and from its HDF5 format 7.3."""

import h5py
import numpy as np
import pytest
import scipy.io

from pmuclean.errors import PmucleanError
from tests.readers.balanced import BASIC, PMU, assert_is_the_pmu

SECONDS, START = np.arange(len(PMU)) / 10, PMU.ts[0]
VECTORS = dict(zip(["Vmag", "Vangle", "Imag", "Iangle", "Frequency", "ROCOF"], PMU[BASIC].to_numpy().T, strict=True))


def save_5(path, variables):
    scipy.io.savemat(path, variables, do_compression=True)


def save_73(path, variables):
    def write(group, fields):
        for name, value in fields.items():
            if isinstance(value, dict):
                write(group.create_group(name), value)
                continue
            is_text = np.asarray(value).dtype.kind == "U"
            stored = np.array([[*map(ord, row)] for row in np.atleast_1d(value)], "u2") if is_text else value
            if np.iscomplexobj(stored):
                stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
            group[name] = np.atleast_2d(stored).T  # MATLAB stores columns first
            group[name].attrs["MATLAB_class"] = np.bytes_("char" if is_text else "double")

    with h5py.File(path, "w", userblock_size=512) as root:
        write(root, variables)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.fixture(params=[save_5, save_73])
def read(request, load, tmp_path):
    def read(variables, **settings):
        request.param(tmp_path / "elm.mat", variables)
        return load(tmp_path / "elm.mat", **settings)

    return read


def test_a_vector_per_channel(read):
    assert_is_the_pmu(read({"t": SECONDS, "gain": np.array(3.0), **VECTORS}, start=START), BASIC)


def test_a_struct_with_serial_days_and_a_complex_phasor(read):
    days = (START.timestamp() + SECONDS) / 86_400 + 719_529
    phasor = (PMU.v_mag * np.exp(1j * np.radians(PMU.v_ang))).to_numpy()
    frames = read({"data": {"time": days, "V": phasor, "f": PMU.freq.to_numpy(), "name": "Oak"}})
    assert_is_the_pmu(frames.assign(ts=frames.ts.dt.round("ms")), ["v_mag", "v_ang", "freq"])


def test_a_struct_per_pmu(read):
    frames = read({name: {"t": SECONDS, **VECTORS} for name in ("Oak", "Ash")}, start=START)
    assert set(frames.pmu_id) == {"Oak", "Ash"}
    assert_is_the_pmu(frames.query("pmu_id == 'Ash'"), BASIC)


@pytest.mark.parametrize("turned", [np.asarray, np.transpose])
def test_a_matrix_per_channel_with_a_column_per_pmu(turned, read):
    matrix = turned(np.c_[PMU.freq + 0.001, PMU.freq])
    frames = read({"t": SECONDS, "freq": matrix, "stations": np.array(["Oak", "Ash"])}, start=START)
    assert_is_the_pmu(frames.query("pmu_id == 'Ash'"), ["freq"])


def test_a_bare_matrix_is_read_by_the_column_map(read):
    variables = {"data": np.c_[SECONDS, PMU.v_mag]}
    with pytest.raises(PmucleanError, match=r"input\.columns"):
        read(variables, start=START)
    assert_is_the_pmu(read(variables, start=START, columns=["ts", "v_mag"]), ["v_mag"])


def test_a_cut_file_is_refused(read, parse, tmp_path):
    read({"t": SECONDS, **VECTORS}, start=START)
    with pytest.raises(PmucleanError, match=r"cut\.mat: cannot be read"):
        parse((tmp_path / "elm.mat").read_bytes()[:3_000], "cut.mat", start=START)
