from iitr_cvx.cli import main

raise SystemExit(main())
