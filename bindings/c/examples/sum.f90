! Adds up the numbers from 1 to 100,000,000, and starts over on the survivors after a crash.
!
!     gfortran sum.f90 $(pkg-config --libs ftrun)
program sum_numbers
    use, intrinsic :: iso_c_binding
    implicit none

    ! These are the numbers and the functions of ftrun.h that the program needs.
    integer(c_int), parameter :: FTRUN_ERR_CRASH = 100, FTRUN_INT64_T = 203, FTRUN_SUM = 300, FTRUN_COMM_WORLD = 400
    interface
        integer(c_int) function ftrun_init(argc, argv) bind(c)
            import
            type(c_ptr), value :: argc, argv
        end function
        integer(c_int) function ftrun_finalize() bind(c)
            import
        end function
        subroutine ftrun_abort(comm, code) bind(c)
            import
            integer(c_int), value :: comm, code
        end subroutine
        integer(c_int) function ftrun_set_result(text) bind(c)
            import
            character(kind=c_char), intent(in) :: text(*)
        end function
        integer(c_int) function ftrun_comm_rank(comm, rank) bind(c)
            import
            integer(c_int), value :: comm
            integer(c_int), intent(out) :: rank
        end function
        integer(c_int) function ftrun_comm_size(comm, ranks) bind(c)
            import
            integer(c_int), value :: comm
            integer(c_int), intent(out) :: ranks
        end function
        integer(c_int) function ftrun_comm_alive(comm, capacity, ranks, count) bind(c)
            import
            integer(c_int), value :: comm, capacity
            integer(c_int), intent(out) :: ranks(*), count
        end function
        integer(c_int) function ftrun_allreduce(sendbuf, recvbuf, count, datatype, op, comm) bind(c)
            import
            type(c_ptr), value :: sendbuf, recvbuf
            integer(c_int), value :: count, datatype, op, comm
        end function
    end interface

    integer(c_int) :: rank, ranks, survivors, code
    integer(c_int), allocatable :: alive(:)
    integer(c_int64_t), target :: mine, total
    integer(c_int64_t) :: n
    character(20) :: text

    call check(ftrun_init(c_null_ptr, c_null_ptr))
    call check(ftrun_comm_rank(FTRUN_COMM_WORLD, rank))
    call check(ftrun_comm_size(FTRUN_COMM_WORLD, ranks))
    allocate (alive(ranks))
    do
        call check(ftrun_comm_alive(FTRUN_COMM_WORLD, ranks, alive, survivors))
        mine = 0
        do n = findloc(alive(:survivors), rank, dim=1), 100000000, survivors
            mine = mine + n
        end do
        code = ftrun_allreduce(c_loc(mine), c_loc(total), 1, FTRUN_INT64_T, FTRUN_SUM, FTRUN_COMM_WORLD)
        if (code /= FTRUN_ERR_CRASH) exit ! every survivor gets the same error
    end do
    call check(code)
    deallocate (alive)

    write (text, '(i0)') total
    call check(ftrun_set_result(trim(text)//c_null_char))
    call check(ftrun_finalize())

contains

    subroutine check(error)
        integer(c_int), intent(in) :: error
        if (error /= 0) call ftrun_abort(FTRUN_COMM_WORLD, error)
    end subroutine

end program
