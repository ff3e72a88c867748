% Dynare's log posterior and sampler as a worker (see worker.py), after Dynare has run model.mod.
% Tasks: `standard` and `fast` name the Kalman filter; `mh-STEPS` runs Metropolis-Hastings on the fast one,
% from the given row with the covariance in proposal.txt, and answers with the acceptance rate.

[dataset_, dataset_info, ~, ~, M_, options_, oo_, estim_params_, bayestopt_, bounds] = ...
    dynare_estimation_init(M_.endo_names(1:M_.orig_endo_nbr), M_.dname, [], M_, options_, oo_, estim_params_, bayestopt_);
if ~isequal(bayestopt_.name(:)', strsplit(fileread('names.txt')))
  error('Dynare orders the parameters differently.');
end
vectors = load('vectors.txt')';
options_.console_mode = true;

while true
  words = strsplit(input('', 's'));
  chosen = vectors(:, 1 + str2double(words(2:end)));
  options_.fast_kalman_filter = ~strcmp(words{1}, 'standard');
  values = zeros(1, columns(chosen));
  if startsWith(words{1}, 'mh-')
    options_.mh_replic = str2double(words{1}(4:end));
    options_.mh_nblck = 1;
    [sampler, options_, bayestopt_] = check_posterior_sampler_options([], options_, bounds, bayestopt_);
    bayestopt_.jscale(:) = 1;
    sampler.invhess = load('proposal.txt');
    [sampler, options_, bayestopt_] = check_posterior_sampler_options(sampler, options_, bounds, bayestopt_);
    start = cputime();
    posterior_sampler(@dsge_likelihood, sampler.proposal_distribution, chosen, sampler, bounds, ...
                      dataset_, dataset_info, options_, M_, estim_params_, bayestopt_, oo_);
    seconds = cputime() - start;
    history = load(fullfile(M_.dname, 'metropolis', [M_.fname '_mh_history_0.mat']));
    values = history.record.AcceptanceRatio;
  else
    start = cputime();
    for k = 1:columns(chosen)
      values(k) = -dsge_likelihood(chosen(:, k), dataset_, dataset_info, options_, M_, estim_params_, ...
                                   bayestopt_, bounds, oo_);
    end
    seconds = cputime() - start;
  end
  printf('\nANSWER%s\n', sprintf(' %.17g', seconds, values));
  fflush(stdout);
end
