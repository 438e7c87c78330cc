title: Computing performance bounds for fork-join queueing models
citation: >
  John C. S. Lui, Richard R. Muntz and Don Towsley, technical report, The Chinese University of
  Hong Kong, UCLA and University of Massachusetts
reasons:
  not_the_method:
    reason: >
      The method as described does not give the printed bound at this C and d. We do not know what
      does.
    evidence: >
      The same chains give the printed state counts of Tables 1 and 2, and our bounds hold the true
      mean in all 30 rows. None of 273 readings of the text gives more than 2 of the 9 values in a
      column of Table 1.
  misses_the_mean:
    reason: >
      The printed value is not a bound: the true mean lies on its other side, so no correct method
      can give it.
    evidence: >
      The mean, from the power series or from simulation, is past it by more than its rounding and
      four standard errors, and lies within our bounds.
  erlang_states:
    reason: >
      The printed count is 12 times the count for exponential service, as if one server at a time
      could be in either of two stages. The chain needs every server's stage.
    evidence: >
      Twelve times the exponential count gives 8568, 11592, 16632 and 30096 exactly, and 5544 where
      5440 is printed. Our count is that of the states enumerated and solved, with equal servers lumped.
  arithmetic:
    reason: The printed value does not follow from the two bounds printed beside it.
    evidence: >
      No values that round to those bounds give it: 20.33 - 19.80 is 0.53, not 0.63, and 3.90 and
      4.00 allow a percentage error of 1.39 at most, not 1.52.
  rounded_bounds:
    reason: The percentage was probably taken from the bounds before they were rounded.
    evidence: Values that round to the printed bounds give it.
  repeated_states:
    reason: Example 2 lists two states twice and leaves two out.
    evidence: The enumeration has all 40 states that the example's own count promises.
  exponent:
    reason: The exponent in (18) is i where it should be i - 1.
    evidence: As printed the levels' probabilities do not sum to 1; (19) itself uses i - 1.
  suspended_jobs:
    reason: >
      (19) and (20) count C + 1 suspended jobs a level, and (30) and (31) count C. With the task in
      service counted, as the state counts require, it is C.
    evidence: With C, one exponential server gives the exact M/M/1 mean; with C + 1 it does not.
  lower_model_fails:
    reason: >
      The lower model counts partly served suspended jobs as whole ones, so with Erlang service it
      can exceed the true mean.
    evidence: >
      For two servers with 10 stages at load 0.5, it is above both the simulated mean and a proved
      upper bound. Our value comes from a capped chain that is always a lower bound.
