"""Functions of MATLAB, its toolboxes and Octave that are not run, by what else they do than give values.

Code that calls any other unknown function may do anything.
"""

# They may call a function that is given by its name.
CALL_BY_NAME = frozenset(
    """
    fminsearch fminbnd fminunc fmincon fminimax lsqnonlin lsqcurvefit nlinfit patternsearch ga particleswarm
    simulannealbnd sqp quad quadl quadgk quadv integral integral2 dblquad ode45 ode23 structfun splitapply
    accumarray rowfun varfun bootstrp bootci mle inline fplot ezplot spfun timeit csminwel csminwel1
    cmaes simpsa dynare_minimize_objective hessian fjac
    """.split()
)
# With the place, from 0, of the argument that names the file.
WRITE_FILES = {
    **dict.fromkeys("xlswrite csvwrite dlmwrite fopen".split(), 0),
    **dict.fromkeys("writematrix writetable writecell copyfile movefile".split(), 1),
}
HARMLESS = frozenset(
    # Numbers and matrices
    """
    i j e NaT angle conj complex cbrt nthroot realsqrt reallog realpow pow2 nextpow2 hypot cot sec csc coth
    sind cosd tand deg2rad rad2deg beta betaln betainc betaincinv gammainc psi erfcinv erfcx besselj besseli
    besselk nchoosek perms primes isprime gcd lcm idivide bitand bitor single int8 int16 int32 int64 uint8
    uint16 uint32 uint64 cast intmax intmin flintmax eig eigs svd svds qr lu ldl qz ordqz schur ordschur
    ordeig hess pinv null orth rank rref cond rcond condest expm logm sqrtm mldivide mrdivide mpower ldivide
    ctranspose uminus linsolve lscov lsqnonneg lsqlin linprog quadprog cross blkdiag toeplitz hankel vander
    magic hilb sparse speye spones spdiags issparse nonzeros permute ipermute shiftdim rot90 meshgrid ndgrid
    logspace colon sub2ind ind2sub vec vech vecnorm sumsq roots poly polyder polyint conv conv2 deconv fft
    ifft fftshift interp1 interp2 interpn spline pchip ppval griddedInterpolant trapz cumtrapz gradient del2
    lyap dlyap dare sylvester eq ne lt le gt ge sortrows issorted union intersect setdiff setxor cummax cummin
    maxk mink bounds rescale nanmax nanmin nancov rat rats optimget
    """
    # Statistics and random numbers
    """
    rand randn randi randperm randg randsample datasample RandStream normrnd mvnrnd unifrnd unidrnd betarnd
    gamrnd exprnd chi2rnd trnd lognrnd binornd poissrnd wishrnd iwishrnd random pdf cdf icdf makedist fitdist
    betapdf betacdf betainv gampdf gamcdf gaminv chi2pdf chi2cdf chi2inv tpdf tcdf tinv fcdf finv unifpdf
    unifcdf unifinv exppdf expcdf logninv lognstat binopdf binocdf mvnpdf mvncdf quantile prctile iqr mad mode
    range skewness kurtosis moment zscore normalize geomean trimmean rms movmean movsum movstd movmedian
    smooth smoothdata histc histcounts discretize ksdensity ecdf corrcov cov2corr partialcorr xcorr xcov
    autocorr parcorr crosscorr regress regstats fitlm robustfit ols pca lagmatrix adftest kpsstest lbqtest
    jbtest ttest ttest2 kstest varm arima periodogram pwelch filtfilt butter fillmissing rmmissing
    ismissing isoutlier
    """
    # Text, containers, dates and tables
    """
    regexp regexpi regexprep regexptranslate strtok strncmpi findstr strjust strread str2mat string strings
    strlength strip pad split join splitlines replace erase extractBefore extractAfter extractBetween
    insertBefore insertAfter append compose count matches reverse newline blanks mat2str sscanf sprintfc
    func2str dec2bin bin2dec isspace isletter isstrprop isstring isvarname genvarname validatestring
    convertStringsToChars convertCharsToStrings tolower toupper ostrsplit substr index mat2cell orderfields
    numfields isequaln isequalwithequalnans ismatrix isfloat isinteger issymmetric isdiag isobject isprop
    ismethod istable is_function_handle containers keys values isKey categorical table array2table cell2table
    struct2table table2array table2cell table2struct timetable timeseries retime height width head tail
    summary addvars removevars datetime datenum datestr datevec date now today clock cputime etime calendar
    addtodate dateshift year quarter month day years days calmonths calquarters calyears eomday eomdate
    x2mdate m2xdate jsonencode jsondecode
    """
    # Reading files, and asking about the session
    """
    readtable readcell readtimetable readlines detectImportOptions textread textscan fileread fgetl fgets
    fscanf fread fwrite fputs fclose feof frewind fseek ftell xlsfinfo imread dir ls what which type isfile
    isfolder isdir mkdir tempdir tempname pathsep rehash version ver verLessThan OCTAVE_VERSION license
    computer ispc isunix ismac isdeployed usejava getenv matlabroot lasterr lastwarn MException throw
    getReport narginchk nargoutchk nargchk inputname inputParser addParameter addOptional addRequired parse
    validateattributes dbstack dbclear profile memory parpool gcp maxNumCompThreads home help stdout stderr
    page_screen_output graphics_toolkit arguments
    """
    # Drawing and printing
    """
    get findobj findall gco groot ishandle isgraphics ishold cla newplot linkaxes uistack uicontrol uitable
    uipanel uitab uitabgroup copyobj refresh movegui waitbar msgbox errorbar bar3 pie pie3 boxplot boxchart
    histfit qqplot normplot cdfplot plotmatrix scatter3 gscatter stem3 fill3 surfc surface meshc waterfall
    contourf contour3 clabel pcolor image imagesc imshow heatmap spy quiver polar polarplot rectangle refline
    lsline recessionplot stackedplot yyaxis subtitle gtext zlim caxis clim zticks yticklabels xtickangle
    ytickangle xtickformat ytickformat dateaxis view rotate3d zoom shading lighting camlight alpha daspect
    pbaspect colororder lines jet parula hsv gray hot cool bone copper summer winter autumn spring turbo
    fontsize fontname exportgraphics hgexport hgsave openfig imwrite getframe celldisp latex vpa digits
    """.split()
)
