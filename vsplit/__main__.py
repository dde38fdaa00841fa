from vsplit.cli import main

main()
