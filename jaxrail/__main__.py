from jaxrail.cli import main

raise SystemExit(main())
