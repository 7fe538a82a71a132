"""The names of the pretrained model's candidates and inputs, in the order in which its trees have them.

A *match* is a peer whose steps resemble the series' own around the gap; an *alike* one is of the same feature.
"""

MATCHED = ("best_match", "best_matches", "best_alike", "best_alikes", "median_alike", "mean_alike")
CANDIDATES = (
    "prior",  # the blend of the two bridges
    "own_bridge",
    "peer_bridge",
    "line",
    "step_at_end",
    "step_at_start",
    "settled_level",  # a line between the medians of the two sides
    "cubic",  # with the slopes at the gap's edges
    "own_channels",  # what the PMU's frequency says of its angle, and the like
    *MATCHED,
)

MATCH_SCORES = (
    *(
        f"{peers}_{score}"
        for peers in ("match", "alike")
        # Unexplained shares of the steps; the scatter of the best few; how much further the best moves in the gap
        # than around it; how many of its values at the gap's edges are guesses.
        for score in ("best_misfit", "last_misfit", "spread", "extrapolation", "guessed_edges")
    ),
    "alike_poll_spread",
    "n_alike",
)
EDGE_FRAMES = ("2_before", "1_before", "1_after", "2_after")
FROM_OWN_CHANNELS = tuple(f"own_channels_{frame}" for frame in EDGE_FRAMES)
SIDE_STEPS = tuple(f"{average}_step_{side}" for side in ("before", "after") for average in ("median", "rms"))
PMU_STEPS = tuple(f"pmu_step_share_{step}" for step in (*EDGE_FRAMES[:2], "across", *EDGE_FRAMES[2:]))
PEAK_NOISE = ("peak_noise_over_calmer_side", "peak_noise_over_noisier_side", "peak_noise_over_local")
SPREADS = ("match_spread", "alike_spread", "alike_poll_spread")
SIZED_CANDIDATES = ("own_bridge", "line", "best_matches", "best_alikes")
NEAR_FRAMES = (1, 2, 3, 4)  # from the gap's edge

# In units of the candidates' scale, and turned so that the series rises across the gap: a fall is the same case.
SIGNED = (
    *(f"to_{name}" for name in CANDIDATES[1:]),
    "step_across",
    *FROM_OWN_CHANNELS,
    *(f"{side}_edge_by_{frames}" for side in ("before", "after") for frames in NEAR_FRAMES),
    "far_before_edge",
    "far_after_edge",
)
# In units of the candidates' scale.
SIZES = (
    "own_bridge_error",
    "peer_bridge_error",
    "second_pass_shift",
    *(f"distance_to_{name}" for name in SIZED_CANDIDATES),
    *SPREADS,
    *SIDE_STEPS,
)
PLAIN = (
    *(name for name in MATCH_SCORES if name not in SPREADS),
    "direction",
    "frames_since_edge",
    "frames_until_edge",
    "share_of_gap",
    "frames_edge_to_edge",
    "local_noise",
    "is_guess_2_before",
    "is_guess_2_after",
    *PMU_STEPS,
    *PEAK_NOISE,
    "fps",
    "relative_scale",  # for a magnitude, as a share of its level
)

INPUTS = SIGNED + SIZES + PLAIN
BAND_INPUTS = (*INPUTS, "feature", "distance_to_estimate", "weighted_spread")
