"""A state-space model that is smooth in p, fitted to frozen responses.

`fit.py` runs the steps, each of which has its modules:

1. `lines` weighs and averages the data. `quotient` first turns coprime factors into a response.
2. `structure` searches for the number of poles and the `delay`, with `vector_fitting` at each point alone.
3. `tracking` follows each pole from point to point, and `start` builds a first `modal` model from them.
4. `refinement` fits that to all points at once, while `selection` drops modes and degrees of the `polynomials`.
   `paths` chooses how the model runs between the points, and says how uncertain that is.
5. `findings` says what is wrong with the result, which is a `model_fit`.

Frozen responses do not fix the states. `realization` and `output_states` give them for each `placement` of p.
`evidence` takes the user's word for it, or hands a `record` to `decision`, which compares each `prediction`.
"""
