from jaxassess.cli.main import main

main()
