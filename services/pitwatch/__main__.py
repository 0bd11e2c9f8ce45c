from pitwatch.cli.main import main

main()
