"""``python -m robust_swarm_env.train`` is the ``robust-swarm`` command."""

from .cli import main

raise SystemExit(main())
