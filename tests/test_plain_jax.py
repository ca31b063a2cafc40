"""Every exported network, loss and kernel is plain JAX."""

import re
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose

from hsijax import InputError, losses, nn, ops

RNG = np.random.default_rng(0)
IMAGE, POINTS, PATCHES = (RNG.normal(size=s) for s in [(8, 6, 3), (12, 3), (3, 8, 8, 3)])
SMOOTH = IMAGE.cumsum(axis=0).cumsum(axis=1)
VALID, PRESENT = RNG.random((8, 6)) > 0.1, np.arange(12) < 11
CLASSES, TRUTH, INDEX = map(
    np.int32, [np.arange(12) % 4 - 1, RNG.integers(-1, 3, (8, 6)), range(3)]
)
SHAPE = nn.Architecture(
    hidden=4, width=2, features=2, bank=(1,), superpixels=2, cell=4, blocks="plain"
)


def key():
    return jax.random.key(0)


def fresh(arrays):
    """While a trace holds a NumPy array, JAX reuses that conversion, even once x64 is switched."""
    return jax.tree.map(np.copy, arrays)


def local_crf(x):
    one = jnp.ones(1, x.dtype)
    links = ops.feature_kernel(x, VALID, (1, 2), weights=one, widths=one, sigmas=one)
    return ops.local_mean_field(x, VALID, links, (1, 2), 2)


def crf_layer(x):
    layer, levels = nn.CRFLayer((1,), 2), nn.Levels(x, x, x, ())
    return layer.init_with_output(key(), x, levels, VALID)[0]


def links(x):
    return ops.neighbour_steps(x, VALID)


def kernel_of(x):
    return jnp.exp(-ops.squared_distances(x, x))


#: A function of one array, and that array.
KERNELS = {
    "convolve": (lambda x: ops.convolve(x, x.reshape(3, 4, 3, 16)), PATCHES),
    "cut_patches": (lambda x: ops.cut_patches(x, INDEX, INDEX, 3), IMAGE),
    "domain_transform": (lambda x: ops.domain_transform(x, links(x), 2 + x[0, 0, 0] ** 2), IMAGE),
    "gaussian_filter": (lambda x: ops.gaussian_filter(x, 1 + x[0, 0, 0] ** 2), IMAGE),
    "gaussian_mean": (lambda x: ops.gaussian_mean(x, VALID, 5.0), IMAGE),
    "gaussian_mixture": (
        lambda x: ops.gaussian_mixture(x, PRESENT, x[:2], iterations=2, ridge=1),
        POINTS,
    ),
    "k_means": (lambda x: ops.k_means(key(), x, PRESENT, 2), POINTS),
    "local_mean_field": (local_crf, IMAGE),
    "mean_field": (
        lambda x: ops.mean_field(jax.nn.softmax(x), x[0, 0, 0], 1.0, 3, mask=VALID),
        IMAGE,
    ),
    "mnf": (lambda x: ops.mnf(x, VALID, 2)(x), SMOOTH),
    "nearest": (lambda x: ops.nearest(x, x[::-1] / 2, PRESENT, 2)[0], POINTS),
    "neighbour_graph": (lambda x: ops.neighbour_graph(x, PRESENT, 3)[0], POINTS),
    "neighbour_steps": (lambda x: jnp.exp(-jnp.stack(links(x))), IMAGE),
    "neighbours_are_alike": (lambda x: x * ops.neighbours_are_alike(x, VALID), SMOOTH),
    "pca": (lambda x: ops.pca(x, VALID, 2)(x), IMAGE),
    "random_walk": (
        lambda x: ops.random_walk(
            x, 1 + x[..., 0] ** 2, [jnp.exp(-d) for d in links(x)], slowest=0.2
        ),
        IMAGE,
    ),
    "solve_leaving_out": (
        lambda x: ops.solve_leaving_out(kernel_of(x), x, 0.5, CLASSES, PRESENT),
        POINTS,
    ),
    "spread": (lambda x: ops.spread(x, *ops.neighbour_graph(x, PRESENT, 3), 0.9, 3), POINTS),
    "squared_distances": (lambda x: ops.squared_distances(x, x[:2] / 2), POINTS),
    "superpixels": (lambda x: ops.superpixels(x, VALID, 4, 2).mean(x), IMAGE),
}
#: A module and its arguments.
NETWORKS = {
    "AeroRITUNet": (nn.AeroRITUNet((2, 2), 3), PATCHES[:, :4, :4]),
    "DenseUNet": (nn.DenseUNet((2, 2), 3, spectral=2), IMAGE[None, 1:]),
    "HSINet": (nn.HSINet(SHAPE, 2), IMAGE, VALID),
    "HSINetCRF": (nn.HSINetCRF(SHAPE, 3, (1,), 2), IMAGE, VALID),
    "HybridSN": (nn.HybridSN(8, 3, (2, 2, 2, 2), (4,)), PATCHES),
    "ICA": (nn.ICA(3, 4), PATCHES),
    "MCAE": (nn.MCAE(2, masking=0.5), PATCHES),
    "PELU": (nn.PELU(), POINTS),
    "SSMLP": (nn.SSMLP((4,), 3), POINTS),
    "SparseAutoencoder": (nn.SparseAutoencoder(2), POINTS),
    "SpectralCAE": (nn.SpectralCAE(2, 2, 2), POINTS),
    "UNet": (nn.UNet((2, 2), 3), PATCHES),
}
#: A network's name, and a batch.
LOSSES = {
    "hsinet": ("HSINet", (IMAGE, VALID)),
    "hsinet_crf": ("HSINetCRF", (IMAGE, VALID, TRUTH)),
    "hsinet_unary": ("HSINetCRF", (POINTS, CLASSES)),
    "ica": ("ICA", PATCHES),
    "mcae": ("MCAE", PATCHES),
    "segmentation": ("DenseUNet", (IMAGE[None, 1:], TRUTH[None, 1:])),
    "sparse_autoencoder": ("SparseAutoencoder", POINTS),
    "spectral_cae": ("SpectralCAE", POINTS),
    "ss_mlp": ("SSMLP", (POINTS, CLASSES)),
    "unet": ("UNet", (PATCHES, INDEX)),
}
OTHERS = {
    "CRFLayer": (crf_layer, IMAGE),
    "class_weights": (lambda x: losses.class_weights(jnp.exp(4 * x)), POINTS[:, 0]),
    "with_priors": (lambda x: losses.with_priors(x, jnp.arange(x.shape[-1])), POINTS),
    "fine_tuning": (
        lambda x: losses.fine_tuning(
            key(),
            {"params": (x[:3], x[3:6], x[6])},
            fresh((POINTS, CLASSES)),
            encode=lambda w, x: x @ w,
        ),
        POINTS,
    ),
}
NO_FUNCTIONS_OF_ARRAYS = {"Architecture", "Encoded", "Levels", "pretrained"}
NO_FUNCTIONS_OF_ARRAYS |= {"Mixture", "Projection", "Superpixels", "accelerator_path", "form_for"}
#: The case of a loss runs its network too, and that of ``local_mean_field`` its kernel.
COVERED = {network for network, _ in LOSSES.values()} | {"feature_kernel"}
NAMES = sorted({*nn.__all__, *losses.__all__, *ops.__all__} - NO_FUNCTIONS_OF_ARRAYS - COVERED)
#: These compile for long.
SLOW = {"AeroRITUNet", "HybridSN", "hsinet", "hsinet_crf", "mcae", "segmentation"}


def with_variables(name):
    """Drawn anew, since zero biases put every ReLU of a masked pixel on its kink."""
    network, inputs = NETWORKS[name][0], fresh(NETWORKS[name][1:])
    if name == "MCAE":  # it would compute in float32, whose rounding drowns a finite difference
        network = network.clone(dtype=jnp.zeros(1).dtype)
    init = partial(network.init, **{"decode": True} if name == "SSMLP" else {})
    rng = np.random.default_rng(1)
    shapes = jax.eval_shape(init, key(), *inputs)
    variables = jax.tree.map(lambda x: rng.uniform(-0.5, 0.7, x.shape), shapes)
    return (
        network,
        inputs,
        variables
        | jax.tree.map(np.abs, {k: v for k, v in variables.items() if k == "batch_stats"}),
    )


def case(name):
    if name in NETWORKS:
        network, inputs, variables = with_variables(name)
        return lambda p: network.apply(
            variables | {"params": p}, *map(jnp.asarray, inputs)
        ), variables["params"]
    if name in LOSSES:
        network, _, variables = with_variables(LOSSES[name][0])
        loss = partial(getattr(losses, name), **{} if name == "ica" else {"network": network})
        batch = jax.tree.map(jnp.asarray, fresh(LOSSES[name][1]))
        return lambda p: loss(key(), variables | {"params": p}, batch)[0], variables["params"]
    return (KERNELS | OTHERS)[name]


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.slow if name in SLOW else []) for name in NAMES]
)
def test_it_works_under_jit_vmap_grad_and_jvp(name):
    """In float64, whose rounding lets a finite difference check the derivatives."""
    with jax.enable_x64():
        function, start = case(name)
        x, unravel = ravel_pytree(fresh(start))
        direction, step = jnp.cos(jnp.arange(len(x), dtype=x.dtype)), 1e-6

        @jax.jit
        def total(x):
            values = ravel_pytree(function(unravel(x)))[0]
            return jnp.sum(values * jnp.sin(1.0 + jnp.arange(len(values))))

        @jax.jit
        def transformed(x):
            around = jax.vmap(total)(jnp.stack([x - step * direction, x + step * direction]))
            return around, jax.grad(total)(x), *jax.jvp(total, (x,), (direction,))

        around, gradient, value, slope = jax.device_get(transformed(x))
    assert value.dtype == np.float64
    assert np.isfinite(gradient).all() and abs(slope) > 1e-6
    assert_allclose(around, [value, value], rtol=1e-3, atol=1e-3)
    assert_allclose(np.dot(gradient, direction), slope, rtol=2e-3, atol=1e-5)
    assert_allclose(np.diff(around)[0] / (2 * step), slope, rtol=1e-3)


@pytest.mark.parametrize("name", ["domain_transform", "gaussian_mean", "neighbour_graph", "mnf"])
def test_kernels_with_a_floor_or_a_ceiling_have_finite_gradients_in_float32(name):
    function, start = KERNELS[name]
    gradient = jax.jit(jax.grad(lambda x: jnp.square(function(x)).sum()))(np.float32(start))
    assert np.isfinite(gradient).all()


def applied(name, *inputs):
    network, _, variables = with_variables(name)
    return network.apply(variables, *inputs)


def loss_on(name, batch, **options):
    network, _, variables = with_variables(LOSSES[name][0])
    return getattr(losses, name)(key(), variables, batch, network=network, **options)


@pytest.mark.parametrize(
    ("call", "expected", "given"),
    [
        (lambda: ops.mean_field(POINTS), "(rows, cols, classes)", "(12, 3)"),
        (lambda: ops.mean_field(IMAGE, mask=VALID.T), "(rows=8, cols=6)", "(6, 8)"),
        (lambda: ops.mean_field(IMAGE, np.ones(6)), "weight must have the shape ()", "(6,)"),
        (lambda: ops.convolve(PATCHES, IMAGE), "(batch, *space, inputs)", "(8, 6, 3)"),
        (lambda: ops.k_means(key(), POINTS, PRESENT[1:], 2), "(n=12)", "(11,)"),
        (lambda: ops.random_walk(IMAGE, VALID, (VALID, VALID.T), slowest=1), "cols=6", "(6, 8)"),
        (lambda: ops.pca(IMAGE, VALID, 2)(POINTS.T), "channels=3", "(3, 12)"),
        (lambda: applied("MCAE", IMAGE), "(batch, rows, cols, inputs)", "(8, 6, 3)"),
        (lambda: applied("MCAE", IMAGE[None]), "multiples of 8", "(1, 8, 6, 3)"),
        (lambda: applied("MCAE", np.zeros((1, 8, 8, 5))), "inputs=3", "(1, 8, 8, 5)"),
        (lambda: loss_on("ss_mlp", (POINTS, CLASSES), class_weights=np.ones(9)), "=3", "(9,)"),
        (lambda: applied("HSINet", IMAGE[1:], VALID[1:]), "even rows", "(7, 6, 3)"),
        (lambda: applied("UNet", IMAGE[None]), "(batch, side, side, inputs)", "(1, 8, 6, 3)"),
        (lambda: loss_on("ss_mlp", (POINTS, CLASSES[:, None])), "(n=12)", "(12, 1)"),
        (lambda: loss_on("hsinet_crf", (IMAGE, VALID, TRUTH.T)), "cols=6", "(6, 8)"),
    ],
)
def test_a_wrong_shape_is_refused_at_tracing_with_the_expected_and_the_given(call, expected, given):
    with pytest.raises(InputError) as caught:
        jax.eval_shape(call)
    assert expected in str(caught.value) and given in str(caught.value).partition(" but ha")[2]


def test_a_class_without_a_logit_gives_nan_and_an_unlabelled_pixel_no_cross_entropy():
    network, _, variables = with_variables("SSMLP")
    loss = partial(losses.ss_mlp, key(), variables, network=network, reconstruction=(), train=False)
    assert np.isnan(loss((POINTS, CLASSES + 1))[0])
    labelled = CLASSES >= 0
    logits = np.array(network.apply(variables, POINTS[labelled])[0])
    expected = np.log(np.exp(logits).sum(axis=1)) - logits[np.arange(9), CLASSES[labelled]]
    assert_allclose(loss((POINTS, CLASSES))[0], expected.mean(), rtol=1e-5)


def test_a_raw_cubes_integers_do_not_overflow_and_classes_must_be_integers():
    raw = np.array([[0], [300]], np.int16)
    assert_allclose(ops.squared_distances(raw, raw), [[0, 90_000], [90_000, 0]])
    cube = np.random.default_rng(0).integers(30_000, size=(8, 6, 3), dtype=np.int16)
    assert_allclose(ops.pca(cube, VALID, 2).centre, cube[VALID].mean(axis=0), rtol=1e-5)
    with pytest.raises(InputError, match="must hold integers"):
        loss_on("ss_mlp", (POINTS, CLASSES + 0.7))


def products(function, *arguments):
    """The type of each matrix product and convolution."""
    text = jax.jit(function).lower(*arguments).as_text()
    return re.findall(r"stablehlo\.(?:dot_general|convolution).*x(\w+)>$", text, re.MULTILINE)


@pytest.mark.parametrize("name", NETWORKS)
def test_every_network_computes_in_its_dtype_and_keeps_its_weights_in_float32(name):
    network, *inputs = NETWORKS[name]
    if name.startswith("HSINet"):  # superpixels are found in float32
        network = network.clone(shape=replace(SHAPE, superpixels=0))
    half = network.clone(dtype=jnp.bfloat16)
    variables = jax.eval_shape(half.init, key(), *inputs)
    assert {leaf.dtype.name for leaf in jax.tree.leaves(variables)} == {"float32"}
    # HSINet's projection, the heads and the CRF, and the product that makes ICA's filters.
    kept = {"HSINet": 1, "HSINetCRF": 4, "ICA": 1}.get(name, 0)
    types = products(lambda v: half.apply(v, *inputs), variables)
    assert types.count("f32") <= kept and ("bf16" in types or name == "PELU")
    if not name.startswith("HSINet"):
        assert (
            jax.tree.leaves(jax.eval_shape(half.apply, variables, *inputs))[0].dtype == half.dtype
        )


@pytest.mark.parametrize("name", LOSSES)
def test_every_loss_of_a_network_in_bfloat16_is_float32(name):
    (network, *inputs), batch = NETWORKS[LOSSES[name][0]], LOSSES[name][1]
    half, own = network.clone(dtype=jnp.bfloat16), {"decode": True} if name == "ss_mlp" else {}
    variables = jax.eval_shape(partial(half.init, **own), key(), *inputs)
    loss = partial(getattr(losses, name), **{} if name == "ica" else {"network": half})
    assert jax.eval_shape(loss, key(), variables, batch)[0].dtype == jnp.float32


@pytest.mark.parametrize("name", ["AeroRITUNet", "DenseUNet", "SSMLP", "UNet"])
def test_batch_statistics_over_a_named_axis_are_those_of_the_whole_batch(name):
    network, x = NETWORKS[name]
    if name == "DenseUNet":  # so that the parts have unequal numbers of pixels with data
        x = np.where(PATCHES > 1.5, np.nan, PATCHES)

    @jax.jit
    def both(x):
        calm = network.clone(dropout=0) if name == "UNet" else network
        variables, shared = calm.init(key(), x), calm.clone(axis_name="i")

        def statistics(own, x):
            return own.apply(variables, x, train=True, mutable=["batch_stats"])[1]

        parts = jax.vmap(partial(statistics, shared), axis_name="i", out_axes=None)
        return parts(x.reshape(3, -1, *x.shape[1:])), statistics(calm, x)

    jax.tree.map(partial(assert_allclose, atol=1e-5), *both(x))
