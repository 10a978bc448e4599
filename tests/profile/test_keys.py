"""Stored registries depend on every byte of key derivation. These vectors may never change."""

import hashlib
import hmac

import numpy as np
import pytest

from ramark_spark.profile.basis import code_signs
from ramark_spark.profile.keys import Keys, Secret, decoy_material, key_material
from ramark_spark.profile.mark import Mark
from ramark_spark.profile.shake import shake_each
from ramark_spark.schemes import scheme_named
from ramark_spark.schemes.sinusoid.key import directions

SECRET = Secret(b"correct horse battery staple")


def test_derivation_is_the_documented_construction():
    labels = b"".join(
        len(part).to_bytes(8, "big") + part for part in (b"key", b"0123456789abcdef", b"spread")
    )
    expected = hmac.digest(SECRET.value, b"ramark/1" + labels, "sha256")
    assert SECRET.dataset_key("0123456789abcdef", "spread") == expected
    material = key_material(expected, ["Zoë"], 40)
    assert material.tobytes() == hashlib.shake_256(expected + "Zoë".encode()).digest(40)


def test_a_salt_is_one_more_label_of_a_key_and_enters_nothing_else():
    salted = Secret(SECRET.value, "00ff")
    assert salted.dataset_key("id", "spread") == SECRET.derive("key", "id", "spread", "00ff")
    assert salted.derive("rows") == SECRET.derive("rows")


def test_fixed_vectors():
    key = SECRET.dataset_key("0123456789abcdef", "spread")
    assert key.hex() == "05a8e37859fec6f5365b66b6746afad8a598de5565d09c4145f2adb49e43d7a2"
    material = key_material(key, ["alice", "Zoë"], 12)
    assert [row.tobytes().hex() for row in material] == [
        "0e97829b727fc8732acccf06",
        "c48938bc75bcdffc5d317670",
    ]
    assert code_signs(material[0], 10).tolist() == [-1, 1, 1, 1, -1, -1, -1, -1, 1, 1]
    e_u, e_v = directions(material[:1])
    np.testing.assert_allclose(e_u[0], [0.640870508515, 0.767497871106, -0.015231847052], atol=1e-11)
    np.testing.assert_allclose(e_v[0], [-0.246664833396, 0.187097238474, -0.95086859414], atol=1e-11)


def test_labels_cannot_be_regrouped():
    assert SECRET.derive("ab", "c") != SECRET.derive("a", "bc")


def test_directions_are_orthonormal_and_isotropic():
    e_u, e_v = directions(decoy_material(20_000, 4 * 5))
    np.testing.assert_allclose((e_u * e_v).sum(axis=1), 0, atol=1e-12)
    for e in (e_u, e_v):
        np.testing.assert_allclose(np.linalg.norm(e, axis=1), 1)
        np.testing.assert_allclose(e.T @ e / len(e), np.eye(5) / 5, atol=0.01)


def test_no_repr_shows_a_secret():
    assert "horse" not in repr(SECRET)
    assert "abc" not in repr(Mark(scheme_named("spread"), b"abc", 1.0))


@pytest.mark.parametrize("size", [1, 68, 136, 137, 300])
def test_many_keys_side_by_side_are_hashlibs(size):
    names = ["", *("é" * count for count in range(60)), *("a" * count for count in range(98, 110))]
    names += [f"owner {number}" for number in range(17_000)]
    expected = [hashlib.shake_256(b"k" * 32 + name.encode()).digest(size) for name in names]
    assert list(map(bytes, shake_each(b"k" * 32, names, size))) == expected


def test_a_key_is_the_same_alone_and_among_very_many():
    keys = Keys.derived(b"k" * 32, [f"owner {number}" for number in range(60_000)], 40)
    assert keys.held() is keys.held()
    assert (keys.held().fetch([0, 59_999]) == keys.fetch([0, 59_999])).all()
