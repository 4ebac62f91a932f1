"""How the steps of the simplex are compiled."""

from sensi.jit import inline

# They allocate nothing, so they need no reference counts, which would cost more than a pivot. Python never
# calls them, and wrappers that unpack their tuples would double the time to compile.
step = inline(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
