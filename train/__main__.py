"""``python -m robust_swarm_env.train`` is the ``robust-swarm`` command."""

from .cli.parser import main

raise SystemExit(main())
