#!/bin/sh
# prebuildify asks for `rebuild`, which would throw away the objects of the last build.
shift
exec node "$NODE_GYP" configure build "$@"
