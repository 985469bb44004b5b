from scada.cli.main import main

main()
