# Build with `npm run build`, which first finds OpenBLAS and passes the blas_ variables.
{
  'variables': {
    'blas_folder%': 'openblas',
    'blas_library%': '',
    'blas_prefixed%': 'false',
    # OS is the system that builds. `npm run prebuild` compiles for others on Linux.
    'target_os%': '<(OS)',
  },
  'target_defaults': {
    'include_dirs': ['native'],
    'cflags_cc!': ['-fno-exceptions', '-fno-rtti', '-std=gnu++17'],
    'cflags_cc': [
      '-std=c++20', '-O3', '-fvisibility=hidden', '-fno-math-errno', '-ffp-contract=fast',
    ],
    'xcode_settings': {
      'CLANG_CXX_LANGUAGE_STANDARD': 'c++20',
      'GCC_ENABLE_CPP_EXCEPTIONS': 'YES',
      'GCC_ENABLE_CPP_RTTI': 'YES',
      'GCC_SYMBOLS_PRIVATE_EXTERN': 'YES',
      'MACOSX_DEPLOYMENT_TARGET': '11.0',
      'OTHER_CPLUSPLUSFLAGS': ['-fno-math-errno', '-ffp-contract=fast'],
    },
    'conditions': [
      # The inner loops use vector extensions, which MSVC lacks.
      ['OS=="win"', {
        'msbuild_toolset': 'ClangCL',
        'defines': ['NOMINMAX'],
        'defines!': ['_HAS_EXCEPTIONS=0'],
        'configurations': {
          'Release': {
            'msvs_settings': {
              'VCCLCompilerTool': {
                'AdditionalOptions': [
                  '/std:c++20', '/utf-8', '/clang:-fno-math-errno', '/clang:-ffp-contract=fast',
                ],
                'ExceptionHandling': 1,
                'RuntimeTypeInfo': 'true',
                'WholeProgramOptimization': 'false',
              },
            },
          },
        },
      }],
    ],
  },
  'targets': [
    {
      'target_name': 'matheron',
      'sources': ['<!@(node scripts/addon/sources.js)'],
      'include_dirs': ['<!(node -p "require(\'node-addon-api\').include_dir")'],
      'defines': [
        'NAPI_VERSION=8',
        'NAPI_CPP_EXCEPTIONS',
        'NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS',
      ],
      # Relative to build/, where the linker runs, so that the project's path may hold spaces.
      'libraries': ['<(blas_library)'],
      'conditions': [
        ['blas_prefixed=="true"', {'defines': ['MATHERON_BLAS_PREFIXED']}],
        ['target_arch=="x64"', {'dependencies': ['avx2', 'avx512']}],
        # The pool's threads outlive a worker, so the addon must never be unloaded; elsewhere it pins
        # itself. An RPATH, unlike a RUNPATH, also serves OpenBLAS's own dependencies.
        ['target_os=="linux"', {
          'ldflags': ['-Wl,-z,nodelete', '-Wl,--disable-new-dtags', "-Wl,-rpath,'$$ORIGIN/<(blas_folder)'"],
        }],
        ['OS=="mac"', {'xcode_settings': {'OTHER_LDFLAGS': ['-Wl,-rpath,@loader_path/<(blas_folder)']}}],
      ],
    },
  ],
  'conditions': [
    ['target_arch=="x64"', {
      'targets': [
        {
          'target_name': 'avx2',
          'type': 'static_library',
          'sources': ['native/cpu/simd/routines.cc'],
          'defines': ['MATHERON_LEVEL=avx2'],
          'cflags_cc': ['-mavx2', '-mfma'],
          'xcode_settings': {'OTHER_CPLUSPLUSFLAGS': ['-mavx2', '-mfma']},
          'msvs_settings': {'VCCLCompilerTool': {'AdditionalOptions': ['-mavx2', '-mfma']}},
        },
        {
          'target_name': 'avx512',
          'type': 'static_library',
          'sources': ['native/cpu/simd/routines.cc'],
          'defines': ['MATHERON_LEVEL=avx512'],
          'cflags_cc': ['-mavx512f', '-mavx512dq', '-mavx512vl', '-mfma'],
          'xcode_settings': {
            'OTHER_CPLUSPLUSFLAGS': ['-mavx512f', '-mavx512dq', '-mavx512vl', '-mfma'],
          },
          'msvs_settings': {
            'VCCLCompilerTool': {
              'AdditionalOptions': ['-mavx512f', '-mavx512dq', '-mavx512vl', '-mfma'],
            },
          },
        },
      ],
    }],
  ],
}
