from creditpde.cli import main

main()
