! gfortran -O2 sampler.f90 -o sampler && streamci run --abs-tol 0.01 -- ./sampler
program sampler
  use iso_fortran_env, only: int64, real64, output_unit
  implicit none
  character(8) :: word
  integer(int64) :: count, seed, id, i
  integer :: status, words
  integer, allocatable :: state(:)
  real(real64) :: u(3)

  call random_seed(size=words)
  allocate (state(words))
  do
    read (*, *, iostat=status) word, count, seed, id
    if (status /= 0 .or. word /= 'need') exit
    ! The generator wants every word of its state to depend on the seed.
    do i = 1, words
      seed = mod(48271*seed, 2147483647_int64)
      state(i) = int(seed)
    end do
    call random_seed(put=state)
    do i = 1, count
      call random_number(u)
      print *, -2*log(1 - u(1)) + max(-3*log(1 - u(2)), -2*log(1 - u(3)))
    end do
    print '(a, i0)', 'end ', id
    flush (output_unit)
  end do
end program
