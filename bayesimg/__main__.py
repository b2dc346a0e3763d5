from bayesimg.cli.main import main

main()
