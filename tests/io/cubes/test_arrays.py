import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, netcdf_file, savemat

from hsijax import InputError, Scene, Window, read_labels, read_scene


def save_mat73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.atleast_2d(array).T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.create_group("site").update(arrays)


WRITERS = {
    "v5.mat": savemat,
    "struct.mat": lambda path, arrays: savemat(path, {"hsi": arrays}),
    "v73.mat": save_mat73,
    "a.h5": save_hdf5,
    "a.npz": lambda path, arrays: np.savez(path, **arrays),
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_one_array_that_can_be_a_cube_is_picked_with_its_wavelengths(tmp_path, cube, name):
    beside = {"rgb": cube[..., :3], "gt": cube[..., 0], "wavelengths": np.linspace(0.4, 0.8, 9)}
    WRITERS[name](tmp_path / name, {"data": cube, **beside})
    scene = read_scene(tmp_path / name)
    assert_array_equal(scene.read(Window(1, 2, 5, 3)), cube[1:6, 2:])
    assert_allclose(scene.wavelengths, np.linspace(400, 800, 9))
    assert any("by window" in note for note in scene.notes) == (name not in ("v73.mat", "a.h5"))
    assert_array_equal(read_labels(tmp_path / name, scene).to_array(), cube[..., 0])


@pytest.mark.parametrize("name", ["v5.mat", "v73.mat", "a.npz"])
def test_several_cubes_are_listed_and_the_option_is_named(tmp_path, cube, name):
    WRITERS[name](tmp_path / name, {"clean": cube, "raw": cube + 1})
    with pytest.raises(InputError, match=r"clean \(7 x 5 x 9\), raw .* `variable`"):
        read_scene(tmp_path / name)
    assert_array_equal(read_scene(tmp_path / name, variable="raw").read(), cube + 1)


@pytest.mark.parametrize(
    "store", [np.ascontiguousarray, np.asfortranarray, lambda a: a.astype(">f8")]
)
def test_npy_in_any_order_is_read_by_window(tmp_path, cube, store):
    np.save(tmp_path / "a.npy", store(cube))
    assert_array_equal(read_scene(tmp_path / "a.npy").read(Window(1, 2, 5, 3)), cube[1:6, 2:])


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_bands_by_pixels_is_folded_column_by_column(tmp_path, cube, turn):
    savemat(tmp_path / "a.mat", {"Y": turn(cube.reshape(35, 9, order="F")), "nRow": 7, "nCol": 5})
    assert_array_equal(read_scene(tmp_path / "a.mat").read(), cube)


@pytest.mark.parametrize("hint", [{"shape": (7, 5)}, {"bands": 9}, {"axes": "bands-first"}])
def test_bands_first_is_settled_by_the_labels_the_model_or_the_user(tmp_path, cube, hint):
    np.save(tmp_path / "a.npy", np.moveaxis(cube, 2, 0))
    assert_array_equal(read_scene(tmp_path / "a.npy", **hint).read(), cube)


def test_an_emit_file_gives_wavelengths_bad_bands_fill_and_control_points(tmp_path, cube):
    with h5py.File(tmp_path / "emit.nc", "w") as file:
        file["reflectance"] = np.where(cube == 1, -9999, cube).astype("f4")
        file["reflectance"].attrs["_FillValue"] = np.float32([-9999])
        bands = {
            "wavelengths": np.linspace(400, 480, 9),
            "fwhm": np.full(9, 8.5),
            "good_wavelengths": np.arange(9),
        }
        file.create_group("sensor_band_parameters").update(bands)
        lat, lon = 0.001 * np.indices((7, 5))
        file.create_group("location").update({"lat": 50 - lat, "lon": 10 + lon})
    scene = read_scene(tmp_path / "emit.nc")
    assert_array_equal(scene.read(), np.where(cube == 1, np.nan, cube))
    assert (scene.widths[0], scene.bad_bands, len(scene.georeference.gcps)) == (8.5, (0,), 35)


def test_netcdf_dimensions_settle_the_axes_and_coordinates_the_place(tmp_path, cube):
    with netcdf_file(tmp_path / "a.nc", "w") as file:
        for name, values in {
            "band": np.arange(9),
            "lat": 50 - np.arange(7),
            "lon": np.arange(5),
        }.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "d", (name,))[:] = values
        variable = file.createVariable("radiance", "h", ("band", "lat", "lon"))
        variable[:], variable.scale_factor = np.moveaxis(cube, 2, 0), 0.5
    scene = read_scene(tmp_path / "a.nc")
    assert_array_equal(scene.read(), cube / 2)
    assert scene.georeference.transform @ (0.5, 0.5) == (0, 50)


def test_nothing_is_unpickled(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    np.save(tmp_path / "a.npy", np.array([Trap()]))
    np.savez(tmp_path / "a.npz", cube=np.array([Trap()]))
    for name in ("a.npy", "a.npz"):
        with pytest.raises(InputError):
            read_scene(tmp_path / name)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("name", [*WRITERS, "a.npy"])
def test_a_file_cut_short_is_refused(tmp_path, cube, name):
    path = tmp_path / name
    WRITERS[name](path, {"data": cube}) if name in WRITERS else np.save(path, cube)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="cut short"):
        read_scene(path)


def test_claims_past_the_file_or_the_limits_are_refused_at_once(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("cube", (50_000, 50_000, 200), "i2", chunks=(8, 8, 200))
    with pytest.raises(InputError, match="claims 1,000,000,000,000"):
        read_scene(tmp_path / "a.h5")
    np.save(tmp_path / "a.npy", np.ones((1, 2, 10_001), "u1"))
    with pytest.raises(InputError, match="limit is 10,000"):
        read_scene(tmp_path / "a.npy")


def test_every_real_cube_opens(data):
    for path in (data / "unlabelled").rglob("*.mat"):
        assert read_scene(path).bands > 70, path
    salton = read_scene(data / "unlabelled" / "salton_sea_roi.mat")
    assert salton.bad_bands
    assert 350 < salton.wavelengths[0] < 400
    path = data / "labelled" / "jasper_ridge" / "jasperRidge2_R198.mat"
    assert_array_equal(read_scene(path).read()[3, 2], loadmat(path)["Y"][:, 203])


@pytest.mark.parametrize("order", ["C", "F"])
def test_pixels_by_bands_from_numpy_is_folded_the_way_that_gives_an_image(tmp_path, order):
    cube = np.sin(np.indices((20, 13, 3)).sum(axis=0) / 4).astype("f4")
    np.save(tmp_path / "a.npy", cube.reshape(-1, 3, order=order))
    assert_array_equal(read_scene(tmp_path / "a.npy", shape=(20, 13)).read(), cube)


@pytest.mark.parametrize("cols", [511, 512])
def test_a_cube_that_is_stored_band_by_band_is_scaled_and_masked_in_full(cols):
    stored = np.random.default_rng(0).integers(0, 50, (20, 70, cols), "i2").transpose(1, 2, 0)
    scale = np.arange(1.0, 21)
    scene = Scene.from_array(stored, nodata=7, scale=scale)
    assert_array_equal(scene.read(), np.where(stored == 7, np.nan, stored * scale))
