title: The order statistics of the sojourn times of customers that form a single batch in the M^X/M/c queue
citation: >
  R. Nelson, A. N. Tantawi and D. Towsley, COINS Technical Report 91-05, University of
  Massachusetts, Amherst, written in 1989. It prints no numbers: each printed value here is one of
  its formulas as it stands, for c = 4, lambda = 0.8, mu = 2 and batches of 2, 3 or 8.
reasons:
  erlang_factorial:
    reason: The Erlang density g divides by k! where it needs (k - 1)!.
    evidence: As printed it integrates to 1/k. Simulation agrees with the correction.
  missing_m:
    reason: The densities h(t; m, n) and h(t; k, m, n) both lack a factor m.
    evidence: As printed they integrate to 1/m. Simulation agrees with the correction.
  stray_one:
    reason: The mean number in the system has a stray "+ 1".
    evidence: >
      It would double the mean of M/M/1. The sum of k pi_k, Little's law and simulation all agree
      with the formula without it.
  step_index:
    reason: The last line of (13) needs p at step r - 1, not r.
    evidence: >
      The line before it has r - 1. Only then do (13) and (14) sum to 1, and simulation agrees.
  joint_service:
    reason: >
      (19) and (20) do not sum over the steps between departures, and leave out the steps between
      the last departure of the increasing period and that period's end.
    evidence: >
      For a pair that starts on one server, the printed density takes no time to win the second.
      Ours has the right margins and agrees with simulation.
  erlang_order:
    reason: (22) has the Erlang order b - c + k - 1 for the wait, which is k - c + 1.
    evidence: (6) and (17) have k - c + 1, and simulation agrees with that.
  range_start:
    reason: (23) adds the time to the first departure, which is no part of the range.
    evidence: >
      Without it, the mean range is the difference of the last and first means, and simulation
      agrees.
  range_mass:
    reason: (23) omits a first departure in the decreasing period, which can happen when b <= c.
    evidence: Its weights sum to 0.625 for b = 3, c = 4, i = 1. Simulation finds the missing 0.375.
  middle_bounds:
    reason: >
      The middle bounds delay a batch by the servers it finds, c - k, where Theorem 1 has those it
      lacks. Two of those on the mean also leave out the batches that wait.
    evidence: >
      As printed they can lie beyond the outer bounds, or on the wrong side of the true value.
      Simulating the theorem's bounding time gives the correction.
  fast_cdf:
    reason: >
      For b > c and a > b - c, the upper bound's sum over k >= c lacks b - c steps. It is still a
      bound, but looser than Theorem 1 gives.
    evidence: >
      The term before it and the lower bound on the mean both have those steps. Simulating the
      theorem's bounding time gives the correction.
  outer_mean:
    reason: For b > c and a > b - c, the outer upper bound on the mean lacks (b - c)/(c mu).
    evidence: >
      As printed it is below the true mean, and here even below the paper's own lower bound. The
      matching bound on the distribution has the missing steps.
