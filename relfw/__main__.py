from relfw.cli import main

main()
