from streamci.cli.main import main

main()
