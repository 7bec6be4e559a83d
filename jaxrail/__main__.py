from jaxrail.cli.main import main

raise SystemExit(main())
