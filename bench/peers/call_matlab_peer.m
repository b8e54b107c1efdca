% Runs a completion method of the MatrixIRLS repository on a .mat file, and saves its factors and seconds.
function call_matlab_peer(method, problem_file, result_file, rank, tolerance, inner)
  problem = load(problem_file);
  [row, col, y] = find(problem.M);
  [d1, d2] = size(problem.M);
  began = tic();
  if strcmp(method, 'MatrixIRLS')
    options = struct('tol', tolerance, 'tol_CG', inner, 'N_SVD', 3, ...
                     'verbose', 0, 'recsys', 0, 'saveiterates', 0);
    iterates = run_MC_algos(sparse(row, col, 1, d1, d2), y, rank, {method}, options);
    x = iterates{1}{end};
    left = [x.U, x.Gam3];
    right = [x.V * x.Gam1' + x.Gam2', x.V];
  else
    % Each rank is solved loosely, and only the last to the tolerance.
    task = make_prob_Riem_adp(y, sub2ind([d1, d2], row, col), d1, d2, rank);
    options = default_opts_pursuit();
    options.increase_with_residual = true;
    options.strong_wolfe = false;
    options.rank_increase = 1;
    options.max_rank = rank;
    options.rel_grad_decrease_factor = inner;
    options.verbosity = 0;
    start = LRGeomCG_pursuit(task, options);  % it returns where the last rank began
    options.rel_grad_decrease_factor = 0;
    options.rel_f_tol = tolerance;
    options.maxit = 3000;
    x = LRGeomCG1(task, options, start);
    left = x.U * x.S;
    right = x.V;
  end
  seconds = toc(began);
  save('-v6', result_file, 'left', 'right', 'seconds');
end
