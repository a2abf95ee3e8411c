"""The thresholds that can change an answer, each with its reason.

Buffer sizes, settings that only affect speed, and guards against overflow stay beside their code.
So do the defaults of public options, such as `tol`.

"Pinned" marks values on which the labels of `nanscale cluster` depend. Those labels are released,
and tests/release/ holds them, so a pinned value must not change. Add an option instead.
"""

# --- Sampling (pinned) ----------------------------------------------------------------------------

# Enough rows to place centres well, and few enough to search many K in seconds.
SAMPLE_MIN_ROWS = 30_000
# With many clusters the sample grows, so that each still has rows to be fitted on.
SAMPLE_ROWS_PER_CLUSTER = 200
# Wide data gets fewer rows, so that the sample fits in memory, but never fewer than a first stage.
SAMPLE_MAX_CELLS = 2**24
# The first stage of an importance sample is this many times smaller. It only gives rough centres.
SAMPLE_FIRST_STAGE_DIVISOR = 10
# Relocation steps for those centres, which only have to tell near rows from far ones.
SAMPLE_ROUGH_STEPS = 3
# Relocation steps on the sample before all rows are read. They are cheap, and save passes.
SAMPLE_FINISHING_STEPS = 50

# --- Constant columns and exact quantiles (pinned) ------------------------------------------------

# Values that differ by less than this share of their size are one constant. Scaling would blow
# their rounding up into clusters. Float32 has few digits to spare; float64 is often saved with 15.
ROUNDING_IN_FLOAT32 = 2.0**-20
ROUNDING_IN_FLOAT64 = 2.0**-45
# Below this size, float64 values that float32 can hold get float32's tolerance. In larger numbers,
# such as dates, the last digits of a float32 often count.
MAX_WIDENED_FLOAT32 = 100
# Weights that differ by this share of their sum are equal, so that rounding cannot decide whether a
# median lies on a value or between two.
QUANTILE_WEIGHT_TOL = 1e-12

# --- Outliers and skew in one column --------------------------------------------------------------

# Values are clipped this many widths of the middle 90% beyond its ends, so that they set no scale.
WINSORISING_REACH = 3.0
# A column gets a power transform above this skewness. Less often comes from groups of unequal size.
POWER_MIN_SKEWNESS = 1.0
# The powers tried, from -2 to 0.75. A coarse grid gives powers that a report can name.
POWER_CANDIDATES = tuple(quarters / 4 for quarters in range(-8, 4))
# The power applies between these quantiles, so that a few extreme values do not set its ends.
POWER_ORIGIN_QUANTILE = 0.01
POWER_REACH_QUANTILE = 0.99
# The test for cluster tendency also tries a column's logarithm if one tail is this many times as
# long as the other. Groups that differ by a factor show a valley only there.
LOGARITHM_MIN_TAIL_RATIO = 1.5

# --- Seeding (pinned) -----------------------------------------------------------------------------

# Restarts for random seeding without a search, as in scikit-learn. One random start is often poor.
RANDOM_SEEDING_RESTARTS = 10
# A seed's missing values take the median of this many random rows, which outliers hardly move.
SEEDING_ROWS_FOR_MEDIAN = 31
# Relocation within a seeding stops after this many steps, or when a step gains less than this share
# of the objective. Its result is only a start.
SEEDING_MAX_STEPS = 100
SEEDING_MIN_GAIN = 1e-4
# SK-means‖ uses fewer subsets if one would have fewer rows per cluster, and so an error near 0.
SUBSET_MIN_ROWS_PER_CLUSTER = 2
# DOB-SCV seeks neighbours within random groups of at most this size, since the search is quadratic.
DOB_SCV_MAX_GROUP_ROWS = 5000
# Key points, as in Niemelä, Äyrämö and Kärkkäinen (2022): the neighbours that give a row's density,
# the candidates per key point before pruning, and the neighbours that fill a missing value.
KEY_POINT_NEIGHBOURS = 4
KEY_POINT_OVERSAMPLING = 1.25
KEY_POINT_DONORS = 2
# With a smaller share of complete rows, incomplete-case donors lie far away, so any row may donate.
KEY_POINT_MIN_COMPLETE_SHARE = 0.1

# --- Relocation (pinned) --------------------------------------------------------------------------

# K-means' `tol` is a share of the data's variance, as in scikit-learn. One distant cluster can
# inflate that without limit, so it is capped at this many times the variance within clusters.
KMEANS_MAX_VARIANCE_RATIO = 100
# Nesterov's momentum is capped below 1, so that a long run of steps cannot overshoot without bound.
KMEANS_MAX_MOMENTUM = 0.95
# Once a step gains less than this share of the objective, only the rows that change cluster are
# summed, which changes the sums' rounding.
KMEANS_INCREMENTAL_GAIN = 1e-2
# That searches a block twice unless it is kept in memory, so large data begins later.
KMEANS_INCREMENTAL_GAIN_IF_LARGE = 2e-5
# Data is large from this many observed cells, by weight. No digit may depend on the memory budget.
KMEANS_LARGE_CELLS = 2**27
# A sum is redone if an update leaves less than this share of it, since its rounding would show.
KMEANS_INCREMENTAL_MIN_SHARE_LEFT = 0.01
# Histogram bins for an approximate median, which the search finds in one pass.
KMEDIANS_ROUGH_BINS = 64
# The largest automatic over-relaxation. It suits two dimensions, and overshoots in many.
SOR_MAX_OMEGA = 1.5
# √ε in Weiszfeld's weight 1/√(d² + ε), as a share of the spread. It keeps the weight finite at 0.
SOR_SMOOTHING = 1e-6
# Nested SOR steps end at moves of this share of the spread, after Hämäläinen (2018, article PIII).
SOR_NESTED_TOL = 1e-3
# Steps from the means of fixed groups towards their spatial medians. The result is only a start.
SOR_STEPS_FOR_FIXED_GROUPS = 3

# --- Split-and-merge search (pinned) --------------------------------------------------------------

# A step, or a round, must lower the objective by this share. Less does not change which start wins.
SEARCH_MIN_GAIN = 1e-4
# Relocation steps for one trial, in case it keeps creeping.
SEARCH_MAX_STEPS = 100
# The first round splits one cluster in eight, and at least three: many clusters need many repairs.
SEARCH_CLUSTERS_PER_MOVE = 8
SEARCH_MIN_MOVES = 3
# Rounds of a single split that may fail before the search ends. Splits are random, so one is few.
SEARCH_MAX_FAILURES = 4
# Rows tried as a cluster's second centre, so that one outlier does not waste the split.
SEARCH_SPLIT_CANDIDATES = 6
# The halves of a split start this share of the way to that row: enough to give them a direction.
SEARCH_SPLIT_OFFSET = 0.1
# Relocation steps to rank the splits, and then to price the merges. Neither needs convergence.
SEARCH_TRIAL_SPLIT_STEPS = 4
SEARCH_STEPS_BEFORE_MERGE = 10
# Gumbel noise on the splits' log gains. After a failure the best split is known not to pay.
SEARCH_NOISE_PER_FAILURE = 0.5
# missing="auto" searches a second time, by expected distances, with at most so many features and at
# least this share of incomplete rows. There such rows cause local minima; see docs/gaps.md.
EXPECTED_SEARCH_MAX_FEATURES = 4
EXPECTED_SEARCH_MIN_INCOMPLETE_SHARE = 0.05

# --- Distances with missing values ----------------------------------------------------------------

# Pinned. The minimum eigenvalue of the standardised covariance, since real ones are often singular.
GAUSSIAN_RIDGE = 1e-6
# Pinned. EM takes a pass a step. It ends after so many, or when a row's log-likelihood gains less
# than this for each feature.
GAUSSIAN_MAX_STEPS = 100
GAUSSIAN_TOL = 1e-3
# FWPD's largest distance takes quadratic time, so it is sought among this many outermost rows.
FWPD_EXACT_DIAMETER_ROWS = 12_000

# --- The sweep over K -----------------------------------------------------------------------------

# Pinned. A fit must improve by this share before its neighbours are restarted from it.
SWEEP_MIN_GAIN = 1e-3
# Pinned. Trips up and down the range of K. Each costs up to two fits for every K.
SWEEP_MAX_ROUNDS = 3
# A K that is further than this above the nearest fitted one is seeded, which is then quicker.
SWEEP_MAX_SPLITS = 20
# Means of up to so many cells move in one compiled loop. On more, the general kernel is faster.
SWEEP_FEW_CELLS = 400_000

# --- Choosing K by the knee and the validity indices (pinned) -------------------------------------

# A knee is sharp, and is trusted over Calinski-Harabasz, if the error falls this many times as fast
# up to it as anywhere beyond. The rule was tuned on the papers' 48 cases.
SHARP_KNEE = 2.5
# With fewer rows per cluster the error falls ever faster, towards 0 at one row each.
KNEE_MIN_ROWS_PER_CLUSTER = 5
# K fitted beyond the range, because the knee of the last K needs the errors after it.
KNEE_EXTRA_KS = 2
# The indices need the centre of all rows. It gets so many steps on the sample, then on all rows.
OVERALL_CENTER_SAMPLE_STEPS = 10
OVERALL_CENTER_FULL_STEPS = 5
# `SOR_SMOOTHING` for that centre. Missing values make it depend a little on ε, and the published
# indices use an ε of this size.
OVERALL_CENTER_SMOOTHING = 3e-4
# The silhouette takes quadratic time, so it is sampled above this many rows.
SILHOUETTE_MAX_EXACT_ROWS = 30_000
# Independent samples, whose spread gives the standard error.
SILHOUETTE_SAMPLES = 10
# The rows in each sample. It grows with K, so that every cluster has pairs to measure.
SILHOUETTE_SAMPLE_ROWS = 3_000
SILHOUETTE_ROWS_PER_CLUSTER = 60
# A small cluster gets at least this share of the rows that an average one gets.
SILHOUETTE_MIN_CLUSTER_SHARE = 0.5

# --- Discrete features (pinned) -------------------------------------------------------------------

# A feature is discrete if its values occur this often on average.
DISCRETE_MIN_REPEATS = 2
# One with at most so many values, and related to no other, would only multiply K by its values.
DISCRETE_MAX_VALUES = 10
# Up to this many such features are ignored. More add up to one cloud, and may be weakly related.
DISCRETE_MAX_UNRELATED = 16
# So are numeric codes. Their values recur in so many rows, and their median step is so many times
# the smallest, whereas a rounded measurement fills its grid.
CODE_MIN_ROWS = 10
CODE_MIN_STEP_RATIO = 4
# Two features are related if their rank correlation is both this large and this significant. With
# many rows, significance alone would relate everything.
RELATED_MIN_CORRELATION = 0.1
RELATED_P_VALUE = 5e-3
# Dithering closes a step between values that is at most so many times the step beside it, as on the
# scale 1, 2, 5, 10, or so many times the median step. A longer step may be a real valley.
DITHER_MAX_STEP_GROWTH = 3
DITHER_MAX_USUAL_STEPS = 2
# A value, such as a half mark, is off the scale if both neighbours are this many times as common.
DITHER_RARE_VALUE_RATIO = 3

# --- Valleys of density between clusters (pinned) -------------------------------------------------

# A valley holds less than this share of the lower peak. With many rows, any dip is significant.
VALLEY_MAX_RATIO = 0.75
# The weight expected in it is at most this many times the lower peak's, so that a few outliers
# beside a large cluster do not pass as a peak.
VALLEY_MAX_EXPECTED_RATIO = 2
# The (width, position) of the windows tried as the valley, with the two centres at 0 and 1.
# Between clusters of unequal size or spread it is not in the middle.
VALLEY_WINDOWS = ((0.3, 0.35), (0.3, 0.5), (0.3, 0.65), (0.5, 0.5))
# Rows are counted in a tube around the line between the centres, which holds this share of the two
# clusters. Other clusters beside the line would fill the valley.
VALLEY_TUBE_SHARE = 0.9
# A row is counted if its observed features span more than this share of the line's squared length.
# Otherwise its position on the line is mostly noise.
VALLEY_MIN_OBSERVED_SHARE = 0.5
# Each cluster is tested against so many nearest ones. Others lie between more distant pairs.
VALLEY_NEIGHBOURS = 2
# A valley must be this significant to raise K. Many pairs and windows are tested.
VALLEY_P_VALUE_FOR_LARGER_K = 1e-4

# --- Whether there are clusters at all ------------------------------------------------------------

# A valley between the chosen clusters shows structure at this level. It is laxer than the level for
# a larger K, since it only withholds a warning.
VALLEY_P_VALUE_FOR_STRUCTURE = 5e-3
# A knee this sharp shows structure by itself, where the rows are too few for a significant valley.
KNEE_PROVING_STRUCTURE = 5.0
# Failing both, partitions of up to so many clusters are tested. The first often go to a tail.
TENDENCY_MAX_CLUSTERS = 6
# Smaller clusters cannot show a significant valley.
TENDENCY_MIN_ROWS_PER_CLUSTER = 10
# The level for each of those partitions, of which there are up to ten.
TENDENCY_P_VALUE = 1e-3
# With K given, fewer rows get no warning of one cloud: even plain groups would show no valley.
TENDENCY_MIN_ROWS_IF_K_IS_GIVEN = 50

# --- Modes of one column --------------------------------------------------------------------------

# Histograms of several resolutions, since the width of a valley is not known.
MODES_BIN_COUNTS = (6, 12, 24, 48, 96)
# The coarsest of them needs about four distinct values a bin.
MODES_MIN_VALUES = 24
# They are also drawn without one value in so many at each end, since outliers stretch the bins.
MODES_VALUES_PER_TRIMMED = 200
# Stricter than `VALLEY_MAX_RATIO`, because each peak is the highest of many bins.
MODES_MAX_VALLEY_RATIO = 0.6
# For the same reason, this level is divided among all pairs of bins.
MODES_P_VALUE = 4e-4

# --- Choosing the columns of `analyze` ------------------------------------------------------------

# The chance that an uninformative column passes the screen. One that does can multiply K.
SCREEN_P_VALUE = 5e-4
# Beyond this many rows the level falls with their square. A dependence that thousands of rows
# barely show is too faint to part groups.
SCREEN_AMPLE_ROWS = 1000
# Below that the level for two numbers rises likewise, by up to this factor. Few rows miss even a
# clear dependence, and a useless number, unlike a category, only blurs the groups a little.
SCREEN_MAX_LENIENCE = 100
# With fewer rows the tests would miss even strong dependence, so no column is left out for it.
SCREEN_MIN_ROWS = 50
# The tests take as many rows as give this many cells, within these limits. More change little.
SCREEN_MAX_CELLS = 4_000_000
SCREEN_ROWS = (500, 10_000)
# Each column is tested against at most so many others, since all pairs take quadratic time.
SCREEN_MAX_PARTNERS = 128
# Numbers are cut into quarters, which leaves enough rows in each cell of a small table.
SCREEN_BINS = 4
# Many small groups even out in quarters. Finer bins are tried too, if there are ten rows for each
# of their cells, and the columns are few enough for the cost.
SCREEN_FINE_BINS = 16
SCREEN_FINE_MIN_ROWS = 10 * SCREEN_FINE_BINS**2
SCREEN_FINE_MAX_COLUMNS = 32
# Equal rows are copies if independent columns would give a row fewer equals than this.
REPEATS_MAX_BY_CHANCE = 0.01

# Two numbers restate each other from this rank correlation, which allows for rounding.
RESTATING_MIN_CORRELATION = 0.99
# Neighbours in a series, such as years, reach that too. There, only a copy reaches this.
RESTATING_MIN_CORRELATION_IN_SERIES = 0.9999
# Two categories do if each tells this share of the other's entropy, which allows for a few slips.
RESTATING_MIN_ENTROPY_SHARE = 0.98
# They must be seen together in so many rows, and in this share of the rows that random gaps would
# leave. Otherwise each has rows that the other cannot stand in for.
RESTATING_MIN_ROWS = 30
RESTATING_MIN_OVERLAP = 0.8

# Flags that are never 1 together are one-hot if independent ones would be so in this many rows.
# The chance of none is then exp(-15), which allows for the many sets that are tried.
ONE_HOT_MIN_EXPECTED_ROWS = 15
# A set with a 1 in this share of the rows is complete. Gaps make the share a little uncertain.
ONE_HOT_MIN_COVERED = 0.97

# A filter's answer skips a question if this share of its rows hold one value. The rest are slips.
FOLLOW_UP_MIN_PURITY = 0.99
# So many rows must be skipped, and so many asked, before one value in all of them is no accident.
FOLLOW_UP_MIN_ROWS = 20
# A smaller share of skipped rows is a small group of its own, rather than a branch of a form.
FOLLOW_UP_MIN_SKIPPED_SHARE = 0.05
# At most this share of those asked give that value too. Sparse columns are 0 nearly everywhere.
FOLLOW_UP_MAX_MARKER_SHARE = 0.7
# A filter is put to everyone. A column that is mostly gaps says nothing of why most rows skip.
FOLLOW_UP_MAX_FILTER_GAPS = 0.5
# Follow-ups are sought among at most so many discrete columns, since all pairs are counted.
FOLLOW_UP_MAX_COLUMNS = 256

# A value is distant this many quartile ranges beyond a quartile: 1 in 2,700 of a normal column.
DISTANT_QUARTILE_RANGES = 2.0
# A distant group has at least so many rows. Fewer are isolated outliers: see `OUTLIER_NEIGHBOURS`.
DISTANT_MIN_ROWS = 6
# It has this many times the rows that chance puts there, which faintly linked long tails do not.
DISTANT_MIN_EXCESS = 5
# And this many times the rows of a neighbouring corner, which wild rows would fill as well.
DISTANT_CORNER_RATIO = 3
# In one column, windows of these widths in quartile ranges are tried: the group's own is unknown.
DISTANT_WINDOWS = (0.5, 1.0, 1.5, 2.0)
# The window before a distant peak holds at most this share of its values: a plain valley.
DISTANT_MAX_VALLEY_RATIO = 0.25
# The level for each window, of which a long tail has dozens. 14 values beyond a void reach it.
DISTANT_MODE_P_VALUE = 1e-4

# A category only splits the rows if the others explain less than this share of each level's
# variance. Two equal groups whose means lie 1.15 standard deviations apart reach it.
SPLITTING_MAX_EXPLAINED = 0.25
# It needs two levels of this share. A rare flag does not take over the clusters.
SPLITTING_MIN_LEVEL_SHARE = 0.1
# Groups are sought beyond it only if so many numbers remain to seek them in.
SPLITTING_MIN_NUMBERS = 2
# The regression that measures this needs so many rows for each of its terms.
SPLITTING_MIN_ROWS_PER_LEVEL = 4

# The longest usual rating scale is 0 to 10.
RATING_MAX_STEPS = 10
# Two columns may have the same range by accident, but hardly three.
RATING_MIN_COLUMNS = 3
# A rating may lack an end of its scale if its last answer before that end is as rare as this.
RATING_MAX_SHARE_AT_SHORT_END = 0.05

# No component is narrower than this on the unit circle. An arc of ±60° departs about as far from a
# straight line, so its curvature does not pass for further clusters.
CYCLIC_MIN_SPREAD = 0.2
# The screen cuts a circle in the emptiest of so many arcs: fine enough to lie between two groups.
CYCLIC_ARCS = 24
# A column is suspected of being cyclic if it covers this share of the period that its name
# suggests. With less, its ends are too far apart to matter.
CYCLIC_MIN_COVERED = 0.8

# --- Grids ----------------------------------------------------------------------------------------

# So many steps of a variable stand for it when the screen tests the grid's other variables.
SCREEN_STEPS_OF_A_VARIABLE = 16
# A variable's one power transform is fitted on about this many values. More do not change it.
COMMON_POWER_MAX_CELLS = 2**18
# A cell without area counts as this share of the largest, so that its scale stays finite.
MIN_RELATIVE_AREA = 1e-6
# A wide grid's principal components are fitted on as many rows as give this many cells, within
# these limits. Their float64 copies then take about 150 MB.
REDUCTION_MAX_CELLS = 2**23
REDUCTION_ROWS = (200, 10_000)
# It keeps one component for every so many rows. With more, those rows would lie in their span, and
# every new row outside it.
REDUCTION_ROWS_PER_AXIS = 3
# A few dozen maps have many partitions of nearly equal error, and one search often ends in a worse
# one. So there are as many starts as give this many rows in all, up to the second number.
GRID_RESTART_ROWS = 1_000
GRID_MAX_RESTARTS = 10
# Identical cells get a notice from this share of a map. Fewer do not take a cluster from the rest.
FILLER_MIN_SHARE = 0.02
# They are no data if less than this share of the other cells' values equal theirs. A floor that
# nature sets, such as no rain, is met by many other cells at some steps.
FILLER_MAX_SHARE_ELSEWHERE = 0.001
# Daily steps have a mean for each day of the year from this many years on, and otherwise for each
# month. The mean of fewer would put over a tenth of the weather's variance into the climatology.
DAILY_CLIMATOLOGY_MIN_YEARS = 10

# --- The mixture ----------------------------------------------------------------------------------

# The mixing weight of the flat background. It is small, so that it takes only rows far from all.
MIXTURE_OUTLIER_SHARE = 0.01
# The background's width in each number, in standard deviations: far wider than any cluster.
MIXTURE_BACKGROUND_WIDTH = 20.0
# A component's smallest variance, as a share of the column's. It only prevents a collapse.
MIXTURE_MIN_VARIANCE = 1e-6
# Tied values add this many times the variance that they hide, so that no component sits on them.
MIXTURE_TIES_FACTOR = 2.0
# Level shares shrink towards those of all rows as by this many rows, so that none is ever 0.
MIXTURE_LEVEL_ROWS = 2.0
# A column that is used only because the user named it has next to no say in distances.
UNINFORMATIVE_IMPORTANCE = 1e-4
# A row costs the square of this many numbers, and the cube of its gaps. With more, `analyze` uses a
# low-rank form of them, and `Mixture` diagonal covariances.
MAX_CORRELATED_NUMBERS = 64

# --- Isolated outliers, which the search leaves out -----------------------------------------------

# A row is isolated if this many neighbours are far off. So a larger group is kept, however distant.
OUTLIER_NEIGHBOURS = 5
# "Far off" is this many times the distance that is usual, even in the sparse tenth of the rows.
OUTLIER_DISTANCE_RATIO = 4.0
# At most this share of the weight is left out. More would be a part of the data, and no outliers.
OUTLIER_MAX_SHARE = 0.1
# With fewer rows, the usual distance is too uncertain to call any row isolated.
OUTLIER_MIN_ROWS = 100

# --- The search of `analyze` ----------------------------------------------------------------------

# Mixtures are compared on this many rows, or this many for each cluster. More change little.
SEARCH_ROWS = 5_000
SEARCH_ROWS_PER_CLUSTER = 100
# In the search, EM stops at this gain in a row's log-likelihood, or after this many steps.
SEARCH_EM_TOL = 1e-3
SEARCH_EM_MAX_ITER = 50
# The first steps settle which optimum a fit is bound for. Then it leaps ahead at every third step,
# which leaves two plain ones to measure its rate by. A leap is worth up to twice this many steps.
EM_FIRST_LEAP, EM_LEAP_EVERY = 8, 3
EM_MAX_LEAP = 4.0
# A share that has only now begun to move would overshoot, so its logarithm leaps at most this far.
EM_MAX_LOG_SHARE_LEAP = 1.0
# A leap must leave this share of a covariance in every direction, or a component could collapse.
EM_LEAP_MIN_COVARIANCE = 0.25
# For the starts, z-scores are clipped here. A row further out would win a centre of its own.
START_MAX_DEVIATIONS = 6.0
# Ward's linkage takes quadratic time, so it links this many rows. The others follow their nearest.
WARD_MAX_ROWS = 1_000
# A direction is flat if its kurtosis is this many standard errors below a normal distribution's.
FLAT_MIN_ERRORS = 2.0
# A row is distant at this many times the median distance from a cluster's centre. Such rows start a
# cluster of their own if this many lie close together. Fewer pass for outliers.
FAR_START_RATIO = 3.0
FAR_START_MIN_ROWS = 10
# From this many components on, K-means starts again in units in which its clusters are round. Among
# so many, a wrong scale always leaves some misplaced, and EM cannot move one past its neighbours.
MANY_COMPONENTS = 25
# A start is skipped if it agrees with an earlier one to this adjusted Rand index.
SAME_START = 0.95
# Two fits' BIC differ by chance up to this times the root of the number of observed values. As in
# Vuong's test, the error of a sum of log-likelihood ratios grows with that root.
START_BIC_BY_CHANCE = 1.0
# A fit within this many times that of the best might well be the best on other rows.
START_RIVALS_WITHIN = 3.0
# The random halves of the rows on which a K's clarity is measured, and close calls are decided.
SEARCH_HALVES = 4
# Covariances are full with more than this many rows for each number, and otherwise diagonal.
FULL_COVARIANCE_ROWS_PER_NUMBER = 2
# A cluster's covariance shrinks towards the pooled one as by this many rows for each number. So a
# small cluster has about the common shape, and a large one its own. On real tables this finds the
# classes better than choosing among diagonal, tied and full covariances by BIC.
SEARCH_POOLED_ROWS_PER_NUMBER = 8

# --- Choosing among candidates --------------------------------------------------------------------

# Clusters are clean if at most this share of their edges in the neighbour graph leave them. Where
# the graph's density is unreliable, they must all but fall apart.
CLEAN_LEAK = 0.03
CLEAN_LEAK_IF_UNRELIABLE = 0.001
# Clean clusters beat others if they leak at most this share as much, or the second if fewer.
CLEANER_RATIO = 0.8
CLEANER_RATIO_IF_FEWER = 0.3
# They never beat borders that lie in valleys: thinner than their clusters by this log ratio. That
# of two Gaussians reaches it at about 3.7 standard deviations.
DEEP_BORDER = 0.5
# Gaussians are well apart at this many standard deviations. The halves of an even cloud are 3.5.
WELL_APART = 4.0
# From this adjusted Rand index, two candidates give the same labels, and the simpler is taken.
SAME_LABELS = 0.99
# In a candidate's fit, a row's label has at least this probability, so that no few rows decide.
FIT_MIN_CONFIDENCE = 1e-3
# Two candidates fit about equally within this log probability for each value.
ABOUT_EQUAL_FIT = 0.05
# With fewer rows than this for each cluster, a half could not fit them, and the better fit wins.
CLOSE_CALL_ROWS_PER_CLUSTER = 4
# A gain of 0.1 in the clusters' mean Jaccard index with the halves then makes up for 0.01 in fit.
FIT_PER_STABILITY = 0.1
# Those refits stop at this gain of a step. By then most components that will drift off have begun.
CLOSE_CALL_MIN_GAIN = 2e-4
# Centres suit the rows if a mixture that starts from them is sure to move at most this share. It is
# sure if it leaves the row's own cluster less than the second probability.
SPHERICAL_MAX_MOVED = 0.05
SURELY_MOVED = 0.1
# The mixture beside centres is only their moments if EM leaves a cluster under this share of rows.
CENTERS_MIN_KEPT_SHARE = 0.6
# A mixture's K is chosen by BIC among the clearest, and the largest few within this of it.
AS_CLEAR = 0.05
LARGEST_CLEAR_KS = 2
# The mixture that measures a K's overlap takes so many steps. Later ones hardly change that.
CLARITY_EM_STEPS = 8
# Further K are tried until BIC has not fallen for this many.
BIC_PATIENCE = 3
# A valley between a model's own clusters shows groups below this p-value. It is small, because
# every pair of neighbours is tested.
OWN_VALLEY_P_VALUE = 1e-4
# Copies of a row count once if some row occurs this often, among at least the second number of
# distinct rows, and if chance would give a row fewer than the third number of copies.
MIN_COPIES = 5
COPIES_MIN_DISTINCT = 100
COPIES_MAX_BY_CHANCE = 1e-3

# --- Preparing the columns for the search ---------------------------------------------------------

# Numbers are continuous if ties hide at most this share of their variance, on average.
FEW_TIES = 0.05
# An amount has a spike at 0 if that holds this share of the rows, and this many times as many as
# any other value. Counts and ratings, which have fewer values than the third limit, have none.
SPIKE_MIN_SHARE = 0.05
SPIKE_MIN_RATIO = 5.0
SPIKE_MIN_VALUES = 20
# Zeros that are set apart are gaps, and a row costs the cube of its gaps. So they stay as they are
# if a row has more than this many on average.
SPIKE_MAX_PER_ROW = 24
# Wide data keeps at most this many principal components, and one for every so many rows. More are
# mostly noise, and their covariances could not be estimated.
LOW_RANK_MAX = 32
# A table of more columns than this is wide, and the search may reduce it to bound its memory.
WIDE_COLUMNS = 100
# If its categories have more levels than this in all, distances are measured on principal axes.
# With an axis for each level, each of the search's copies of its rows would take over 20 MB.
MAX_LEVELS_AS_AXES = 500
LOW_RANK_ROWS_PER_AXIS = 10
# While the axes are fitted, z-scores are clipped here, so that no outlier gets an axis of its own.
LOW_RANK_MAX_DEVIATIONS = 6.0
# The size of a row's residual varies by at least this much, so that rounding makes no cluster.
LOW_RANK_MIN_RESIDUAL_SPREAD = 0.01

# --- The neighbour graph --------------------------------------------------------------------------

# A row's density is measured by 15 neighbours, and by up to 30 where the rows lie along curves,
# since one chance gap cuts a curve. More would blur narrow valleys.
GRAPH_DENSITY_NEIGHBOURS = (15, 30)
# A row is joined to this share of those neighbours, so that few edges jump a narrow valley.
GRAPH_EDGE_SHARE = 2 / 3
# A valley parts two modes if both are this many times as dense: 2.5 standard errors at 15 rows.
GRAPH_VALLEY_RATIO = 1.9
# A mode has at least this share of a row's number of edges in rows. Fewer cannot show a density.
GRAPH_MIN_MODE_SHARE = 0.7
# A graph needs this many distinct rows. With fewer, each row's neighbours span whole clusters.
GRAPH_MIN_ROWS = 100
# Ties may hide at most this share of any column's variance, or its steps would pass for valleys.
GRAPH_MAX_TIES = 0.1
# It is built on the complete rows if they are this share of all, and otherwise on filled rows.
GRAPH_MIN_COMPLETE_SHARE = 0.3
# Weighted rows enter it by chance, and surely from this quantile of the weights, so that a few very
# heavy rows do not empty it.
GRAPH_SURE_WEIGHT_QUANTILE = 0.9
# With more axes than this, neighbours take quadratic time to find, so the graph has fewer rows.
GRAPH_FEW_AXES = 6
GRAPH_MAX_ROWS_IF_MANY_AXES = 1_500
# In more dimensions than this, a few thousand rows are too sparse to show a density.
GRAPH_MAX_DIMENSION = 3.5
# A mode is covered by at most one Gaussian for this many rows per number, and all modes by about
# the second number. Each covariance shrinks towards the pooled one as by the third number of rows.
COVER_ROWS_PER_NUMBER = 5
COVER_MAX_COMPONENTS = 96
COVER_POOLED_ROWS = 0.5
# Even a small mode may have this many Gaussians, which a ring needs.
COVER_COMPONENTS_OF_ANY_MODE = 16

# --- Finishing the fit ----------------------------------------------------------------------------

# On the sample, a fit goes on until a step gains less than this: of a row's log-likelihood, or as a
# share of the centres' objective. Then a further run hardly moves a label.
FINISH_MIN_GAIN = 2e-5
FINISH_MAX_STEPS = 300
# It has settled at this gain, and all rows are not read again for less: such a step moves a centre
# by no more than the sample's own error.
SETTLED_GAIN = 1e-3
FINISH_MAX_READS = 3
# Below this adjusted Rand index with the settled labels, the last steps have found other clusters.
FINISH_MIN_AGREEMENT = 0.5
# For new rows, an earlier mixture starts afresh from its clusters' rows if that raises a row's
# log-likelihood by this much. Otherwise it stays where it is, and so do its labels.
RESTART_MIN_GAIN = 0.1

# --- Stability ------------------------------------------------------------------------------------

# Halves are refitted in pairs until the standard error of their mean agreement is this small. With
# fewer than four, an answer that one half in three misses would often pass for a stable one.
STABILITY_MAX_ERROR = 0.025
STABILITY_MIN_HALVES = 4
STABILITY_MAX_HALVES = 8

# --- The tree of levels ---------------------------------------------------------------------------

# With K given, the levels go as far as the default range of K does.
TOP_LEVEL_IF_K_IS_GIVEN = 20
# Merges and splits are fitted on points that are clipped this far beyond their cluster's centres.
# A row further out would win a split of its own, or draw a mean after it.
TREE_MAX_DEVIATIONS = 6.0
# A split is fitted on at most this many rows, for this many steps. Two means need no more, and the
# tree is grown again for every half.
SPLIT_ROWS = 1_000
SPLIT_MAX_ITER = 10
# A split's border is then turned by EM, for at most so many steps, or until this share of the rows
# changes side in one. Fewer rows cannot show a covariance, and more axes make it costly.
TURN_MAX_ITER = 20
TURN_MIN_CHANGE = 0.003
TURN_MIN_ROWS = 20
TURN_MAX_AXES = 128
# The covariance shrinks towards its diagonal by at least this share. Otherwise the border would
# rest on small differences of correlated columns, which one gap upsets.
TURN_SHRINKAGE = 0.1
# That diagonal is raised by this share of its mean, so that a tied column does not decide alone.
TURN_MIN_VARIANCE = 0.05
# Two means that are closer than this, in scaled units, differ only by rounding.
SPLIT_MIN_DISTANCE = 1e-5
# The least variance of a split, as a share of the squared distance of its means. Sides that
# consist of ties have none, and their log odds must stay finite.
SPLIT_MIN_VARIANCE = 1e-3
# A split is wholly clean at this ratio of the variance between its sides to that within them: that
# of two equal groups that lie well apart. Without a limit, any split of tied values would go first.
SPLIT_CLEAN_RATIO = WELL_APART**2 / 4
# On a sample, a cluster must exceed `min_share` by this many standard errors, so that it also
# reaches that share among all rows.
MIN_SHARE_STANDARD_ERRORS = 3.0
# A level that halves of the rows agree on less than this is not suggested, unless the result's
# own is no better.
SUGGESTED_MIN_STABILITY = 0.5
# A suggested K differs from each better one by this factor. Closer levels share most clusters.
SUGGESTED_MIN_RATIO = 1.3
# Levels rank by their stability, plus this times the log of their knee in the squared error. Among
# well-separated groups every level is stable, and the knee tells which of them ends a scale.
SUGGESTED_KNEE_WEIGHT = 0.1

# --- Drift ----------------------------------------------------------------------------------------

# A number is cut at its deciles, and an empty bin counts as this share: the usual form of the PSI.
DRIFT_BINS = 10
DRIFT_MIN_SHARE = 1e-4
# By the usual reading, a PSI above this is a major shift.
DRIFT_NOTABLE = 0.25
# The chance that two samples of one table differ significantly in any respect. A nightly job then
# has one such alarm in three years, however low its limit and however many its columns.
DRIFT_FALSE_ALARMS = 0.001
# The outlier score is in standard deviations, so few rows of a fit lie above this.
DRIFT_OUTLIER_SCORE = 3.0
# Another unit is suspected from this factor on. Kilometres for miles are 1.6. Seasons give less.
DRIFT_UNIT_MIN_FACTOR = 1.4
# Once it is divided out, the quartiles must be back within this share of their distance, times the
# factor's logarithm. A mere shift leaves them too close together.
DRIFT_UNIT_MAX_MISFIT = 0.25
# Two columns seem swapped if each fits the other's bins with a PSI below this, and below its own
# divided by the gain.
DRIFT_SWAP_MAX_PSI = 0.5
DRIFT_SWAP_MIN_GAIN = 2.0

# One row for each entity

# The significant digits of an entity's means. The further ones depend on the order of its rows.
ENTITY_DIGITS = 12
# With `time`, so many rows for each entity and time make a log, whose number of rows at each time
# is a feature. Fewer are a panel with some duplicates, in which those counts would be noise.
ENTITY_MIN_ROWS_PER_TIME = 2
