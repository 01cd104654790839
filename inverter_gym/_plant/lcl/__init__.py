"""Three independent phases with LCL filters. `circuit` is the physics; the other modules solve it."""
