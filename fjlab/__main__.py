from fjlab.workbench.cli import main

raise SystemExit(main())
