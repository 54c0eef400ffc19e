import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise, kinematic_kf
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cluster import DBSCAN

from tracker import Frame, Tracker, TrackerConfig
from tracker.config import Paper, Region
from tracker.paper.dbscan import dbscan
from tracker.paper.detection import detect, drone_sized, voxel_centroids
from tracker.paper.kalman import KalmanFilter
from tracker.paper.particle import systematic_resample

TRIANGLE = np.array([[0.1, 0, 0], [-0.05, 0.1, 0], [-0.05, -0.1, 0]])


def paper_tracker(**sections):
    return Tracker(TrackerConfig.model_validate({"tracker": {"method": "paper"}} | sections))


def follow(tracker, clusters_by_frame):
    clouds = [(np.reshape(centres, (-1, 1, 3)) + TRIANGLE).reshape(-1, 3) for centres in clusters_by_frame]
    return [tracker.step(Frame(0.1 * (k + 1), cloud)) for k, cloud in enumerate(clouds)]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("min_points", [1, 3, 6])
def test_dbscan_agrees_with_scikit_learn(seed, min_points):
    rng = np.random.default_rng(seed)
    blobs = [
        rng.normal(rng.uniform(-6, 6, 3), rng.uniform(0.05, 0.7), (rng.integers(1, 200), 3))
        for _ in range(15)
    ]
    sheets = [rng.uniform([-4, -4, z], [4, 4, z + 0.04], (400 * (1 + seed % 4), 3)) for z in (7, 7.52)]
    cloud = rng.permutation(np.vstack([*blobs, *sheets, rng.uniform(-6, 6, (900, 3))]))
    reference = DBSCAN(eps=0.5, min_samples=min_points).fit(cloud)
    labels, core = dbscan(cloud.T, 0.5, min_points)
    assert_array_equal(np.flatnonzero(core), reference.core_sample_indices_)
    assert_array_equal(labels, reference.labels_)


@pytest.mark.parametrize("axis", range(3))
def test_dbscan_counts_a_neighbour_at_exactly_eps(axis):
    labels, core = dbscan(np.roll([[0, 0.5, 1, 1.75], [0] * 4, [0] * 4], axis, axis=0), 0.5, 3)
    assert (labels.tolist(), core.tolist()) == ([0, 0, 0, -1], [False, True, False, False])


def test_dbscan_copes_with_a_cloud_kilometres_wide():
    cloud = np.vstack([TRIANGLE + centre for centre in ([-900, -900, 0], [900, 900, 0])] + [[0, 0, 0]])
    assert dbscan(cloud.T, 0.5, 3)[0].tolist() == [0, 0, 0, 1, 1, 1, -1]


@pytest.mark.parametrize("side_m", [0.001, 0.05, 1, 100])
def test_voxel_centroids_are_numpys(side_m):
    cloud = np.random.default_rng(0).normal(0, 2, (3000, 3))
    _, voxel, counts = np.unique(np.floor(cloud / side_m), axis=0, return_inverse=True, return_counts=True)
    assert_array_equal(
        voxel_centroids(cloud.T, side_m), [np.bincount(voxel, axis) / counts for axis in cloud.T]
    )


def test_voxels_become_their_centroids_and_do_not_straddle_zero():
    cloud = np.array([[0.01, 0.01, 0.01], [0.03, 0.02, 0.04], [-0.01, 0.01, 0.01]])
    assert_allclose(voxel_centroids(cloud.T, 0.05).T, [[-0.01, 0.01, 0.01], [0.02, 0.015, 0.025]])


def test_only_small_compact_clusters_in_the_cylinder_are_candidates():
    line = np.linspace([0, 5, 0], [1.6, 5, 0], 9)
    dense = np.mgrid[:5, :5, :5].reshape(3, -1).T * 0.06 + [0, -5, 0]
    outside = [TRIANGLE + centre for centre in ([25, 25, 0], [5, 0, 31], [5, 0, -2])]
    cloud = np.vstack([TRIANGLE + np.array([34, 0, 29]), line, dense, *outside, [[9, 9, 9], [9.1, 9, 9]]])
    found = detect(cloud.T, Region(z_min=-1, z_max=30), Paper())
    assert_allclose(found.centroids, [[34, 0, 29]], atol=1e-9)
    assert found.sizes.tolist() == [3]


def test_the_gate_on_extent_is_on_the_largest_eigenvalue():
    rng = np.random.default_rng(0)
    clusters = rng.normal(size=(400, 8, 3)) @ rng.normal(0, 0.15, (400, 3, 3))
    compact = [np.linalg.eigvalsh(np.cov(cluster.T))[-1] <= 0.4**2 for cluster in clusters]
    found = drone_sized(clusters.reshape(-1, 3).T, np.arange(400).repeat(8), Paper())
    assert 100 < sum(compact) < 300
    assert_allclose(found.centroids, clusters.mean(axis=1)[compact])


def test_without_adaptation_the_states_are_filterpys():
    paper = Paper(adapt=False)
    rng = np.random.default_rng(1)
    ours = KalmanFilter(np.array([1.0, 2, 3]), paper, 0.1)
    theirs = kinematic_kf(dim=3, order=2, dt=0.1, dim_z=3, order_by_dim=False)
    theirs.H = np.eye(3, 9)
    theirs.x, theirs.P, theirs.R = ours.x.copy(), ours.P.copy(), paper.measurement_variance * np.eye(3)
    theirs.Q = Q_continuous_white_noise(3, 0.1, paper.jerk_density, block_size=3, order_by_dim=False)
    for step in range(200):
        z = np.array([np.sin(step / 9), step / 10, 3]) + rng.normal(0, 0.2, 3)
        ours.predict(0.1), theirs.predict()
        if step % 7 < 5:
            ours.update(z), theirs.update(z)
        assert_allclose(ours.x, theirs.x, atol=1e-9)
        assert_allclose(ours.P, theirs.P, atol=1e-9)


def test_adaptation_worked_by_hand():
    kalman = KalmanFilter(np.zeros(3), Paper(alpha=0.9, beta=0.8), 0.1)
    kalman.P, kalman.Q, kalman.R = 3 * np.eye(9), np.eye(9), np.eye(3)
    kalman.update(np.array([4.0, 0, 0]))  # gain 3/4: correction 3, residual 1
    assert_allclose(np.diag(kalman.Q), [0.9 + 0.1 * 9] + [0.9] * 8)
    assert_allclose(np.diag(kalman.R), [0.8 + 0.2 * (1 + 3), 0.8 + 0.2 * 3, 0.8 + 0.2 * 3])
    learned = kalman.Q.copy()
    kalman.predict(0.1)
    assert_array_equal(kalman.Q, learned)


def test_takes_the_nearest_candidate_and_none_outside_the_gate():
    estimates = follow(paper_tracker(), [[[10, 0, 1]]] * 10 + [[[9.1, 0, 1], [10.1, 0, 1]], [[20, 0, 1]]])
    assert 10 < estimates[10].tracks[0].position[0] < 10.1
    assert estimates[11].tracks[0].state == "coasting"


def test_coasts_then_starts_again_with_a_new_id():
    flight = [[[10 + 0.2 * k, 0, 1]] for k in range(20)] + [[]] * 12 + [[[0, 8, 2]]]
    estimates = follow(paper_tracker(paper={"occlusion_frames": 10}), flight)
    assert [estimate.primary for estimate in estimates] == [1] * 29 + [None] * 3 + [2]
    coasting = estimates[28].tracks[0]
    assert_allclose(coasting.position, [15.6, 0, 1], atol=0.1)
    assert coasting.since_update_s == pytest.approx(0.9)


def test_applies_the_mount_and_hides_the_airframe():
    tracker = paper_tracker(mount={"rpy_deg": (180, 0, 90), "xyz": (0, 0, -0.5)})
    (estimate,) = follow(tracker, [[[0.4, 0, 0], [10, 0, 2], [np.nan, 0, 0]]])
    assert_allclose(estimate.tracks[0].position, [0, 10, -2.5], atol=1e-9)


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (Frame(2.0, np.zeros((4, 2))), "shape"),
        (Frame(2.0, np.zeros((4, 3)), np.zeros(3)), "as many times"),
        (Frame(1.0, np.zeros((0, 3))), "rise"),
        (Frame(np.nan, np.zeros((0, 3))), "finite"),
    ],
)
def test_a_wrong_frame_is_refused(frame, message):
    tracker = Tracker()
    tracker.step(Frame(1.0, np.zeros((0, 3))))
    with pytest.raises(ValueError, match=message):
        tracker.step(frame)


def test_systematic_resampling_worked_by_hand():
    assert systematic_resample(np.array([0.5, 0, 0.125, 0.375]), 0.25).tolist() == [0, 0, 2, 3]


def test_the_particle_filter_is_seeded_and_with_many_particles_is_the_kalman_filter():
    flight = [[[10 + 0.2 * k, np.sin(k / 8), 1]] for k in range(40)]
    kalman = follow(paper_tracker(paper={"adapt": False}), flight)[-1].tracks[0]
    first, again = (
        follow(paper_tracker(paper={"filter": "particle", "particles": 50_000}), flight)[-1].tracks[0]
        for _ in range(2)
    )
    assert_array_equal(first.position, again.position)
    assert_allclose(first.position, kalman.position, atol=0.05)
    assert_allclose(np.diag(first.covariance), np.diag(kalman.covariance), rtol=0.4)


def test_the_fixed_filter_never_starts_again():
    estimates = follow(Tracker(TrackerConfig.preset("paper-fixed")), [[[10, 0, 1]]] * 5 + [[]] * 50)
    assert {estimate.primary for estimate in estimates} == {1}


@pytest.mark.parametrize("estimator", ["kalman", "particle"])
def test_the_size_is_each_targets_own_width_and_its_motion_does_not_widen_it(estimator):
    rng, tracker, tracks = np.random.default_rng(2), paper_tracker(paper={"filter": estimator}), {}
    for frame in range(90):
        width, start = (0.3, [10, -8, 2]) if frame < 40 else (1.0, [-20, -8, 2])
        radius, angle = width / 2 * np.sqrt(rng.random(20)), rng.uniform(0, 2 * np.pi, 20)
        disc = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), np.zeros(20)])
        flown = np.outer((frame + rng.random(20)) / 10, [3, 4, 0])
        tracks |= {each.id: each for each in tracker.step(Frame(frame / 10, start + flown + disc)).tracks}
    assert [track.size_m for track in tracks.values()] == pytest.approx([0.3, 1.0], rel=0.2)
