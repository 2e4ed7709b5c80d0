from pyidid.cli import main

raise SystemExit(main())
